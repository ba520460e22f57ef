!> The smoothed ratio of the largest leak to the weakest fault, with its derivatives.
module minimax
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp, dgemv, dsyrk
   implicit none(type, external)
   private
   public :: soft_ratio

   !> A share in a smoothed extreme that is below this is rounding.
   real(dp), parameter :: no_share = epsilon(1.0_dp)

contains

   !> (sum of x^power)^(1/power) for positive x, and the share of each term in that sum.
   !>
   !> The modulus of the power is one of 1, 2, 4, 8 and so on.
   pure subroutine soften(x, power, extreme, shares)
      real(dp), contiguous, intent(in) :: x(:)
      integer, intent(in) :: power
      real(dp), intent(out) :: extreme
      real(dp), contiguous, intent(out) :: shares(:)
      real(dp) :: least, total
      integer :: i

      if (power > 0) then
         extreme = maxval(x)
         shares = x*(1/extreme)
      else
         extreme = minval(x)
         shares = extreme/x
      end if
      least = no_share**(1.0_dp/abs(power))
      shares = merge(0.0_dp, shares, shares < least)
      do i = 1, trailz(abs(power))
         shares = shares*shares
      end do
      total = sum(shares)
      extreme = extreme*total**(1.0_dp/power)
      shares = shares*(1/total)
   end subroutine soften

   !> The squared norms of rows times z, softened over the points and then over the sets.
   !>
   !> The slope and the upper triangle of the curvature are those of the logarithm. Shares below
   !> `minor` times the largest are left out of the curvature.
   subroutine soft_square(rows, z, inner, outer, least, minor, order, square, slope, curvature)
      real(dp), contiguous, intent(in) :: rows(:, :, :, :)  !< (point, row, unknown, set)
      real(dp), contiguous, intent(in) :: z(:)
      integer, intent(in) :: inner, outer, order
      real(dp), intent(in) :: least, minor
      real(dp), intent(out) :: square
      real(dp), contiguous, intent(out) :: slope(:), curvature(:, :)
      real(dp), allocatable :: values(:, :, :), squares(:, :), shares(:, :), tops(:), more(:)
      real(dp), allocatable :: means(:, :), pushes(:, :), moved(:, :, :), spread(:, :), factors(:)
      integer, allocatable :: kept(:)
      real(dp) :: major
      integer :: n, g, points, sets, i, j, k, m

      points = size(rows, 1)
      g = size(rows, 2)
      n = size(rows, 3)
      sets = size(rows, 4)
      allocate (values(points, g, sets), shares(points, sets), tops(sets), more(sets))
      allocate (squares(points, sets), source=least)
      do j = 1, sets
         call dgemv("N", points*g, n, 1.0_dp, rows(:, :, :, j), points*g, z, 1, &
                    0.0_dp, values(:, :, j), 1)
         do k = 1, g
            squares(:, j) = squares(:, j) + values(:, k, j)**2
         end do
         call soften(squares(:, j), inner, tops(j), shares(:, j))
      end do
      call soften(tops, outer, square, more)
      slope = 0
      curvature = 0
      if (order < 1) return

      allocate (means(n, sets), pushes(points, g), factors(points), source=0.0_dp)
      do j = 1, sets
         if (more(j) == 0) cycle
         factors(:) = 2*shares(:, j)/squares(:, j)
         do k = 1, g
            pushes(:, k) = factors*values(:, k, j)
         end do
         call dgemv("T", points*g, n, 1.0_dp, rows(:, :, :, j), points*g, pushes, 1, &
                    0.0_dp, means(:, j), 1)
         slope = slope + more(j)*means(:, j)
      end do
      if (order < 2) return

      major = minor*maxval(maxval(shares, dim=1)*more)
      do j = 1, sets
         kept = pack([(i, i=1, points)], shares(:, j)*more(j) > major)
         m = size(kept)
         if (m == 0) cycle
         allocate (moved(m, g, n), spread(m, n))
         factors(:m) = sqrt(shares(kept, j)*more(j)/squares(kept, j))
         do k = 1, g
            pushes(:m, k) = 2*values(kept, k, j)/sqrt(squares(kept, j))
         end do
         do i = 1, n
            spread(:, i) = 0
            do k = 1, g
               moved(:, k, i) = factors(:m)*rows(kept, k, i, j)
               spread(:, i) = spread(:, i) + pushes(:m, k)*moved(:, k, i)
            end do
         end do
         factors(:m) = sqrt(shares(kept, j)*more(j))
         do i = 1, n
            spread(:, i) = spread(:, i) - factors(:m)*means(i, j)
         end do
         call dsyrk("U", "T", n, m*g, 2.0_dp, moved, m*g, 1.0_dp, curvature, n)
         call dsyrk("U", "T", n, m, inner - 1.0_dp, spread, m, 1.0_dp, curvature, n)
         deallocate (moved, spread)
      end do
      do j = 1, sets
         means(:, j) = sqrt(more(j))*(means(:, j) - slope)
      end do
      call dsyrk("U", "N", n, sets, outer - 1.0_dp, means, n, 1.0_dp, curvature, n)
      call dsyrk("U", "N", n, 1, -1.0_dp, slope, n, 1.0_dp, curvature, n)
   end subroutine soft_square

   !> log((largest squared leak + sum of ridge z^2) / weakest squared fault), to this `order`.
   !>
   !> A fault counts by its largest gain over the points, or by its least if `strong` is not 0.
   !> The length of z has no effect, so the curvature is that across z, and 1 along it.
   subroutine soft_ratio(n, g, count, points, sets, leaks, faults, ridge, strong, least, minor, &
                         z, power, order, ratio, slope, curvature) bind(c)
      integer(c_int), intent(in) :: n, g, count, points, sets, strong, power, order
      real(dp), intent(in) :: leaks(count, g, n, 1), faults(points, 2, n, sets), ridge(n), z(n)
      real(dp), intent(in) :: least, minor
      real(dp), intent(out) :: ratio, slope(n), curvature(n, n)
      real(dp), allocatable :: bends(:, :)
      real(dp) :: leak, gain, total, along, rise(n), fall(n), unit(n), turn(n)
      integer :: j

      allocate (bends(n, n))
      call soft_square(leaks, z, power, 1, least, minor/power, order, leak, slope, curvature)
      call soft_square(faults, z, merge(-power, power, strong /= 0), -power, least, minor/power, &
                       order, gain, fall, bends)
      total = leak + sum(ridge*z**2)
      ratio = log(total) - log(gain)
      rise = (leak*slope + 2*ridge*z)/total
      if (order > 1) then
         do j = 1, n
            curvature(:j, j) = leak/total*(curvature(:j, j) + slope(:j)*slope(j)) &
                               - rise(:j)*rise(j) - bends(:j, j)
            curvature(j, j) = curvature(j, j) + 2*ridge(j)/total
            curvature(j, :j - 1) = curvature(:j - 1, j)
         end do
         unit = z/norm2(z)
         turn = matmul(curvature, unit)
         along = dot_product(unit, turn) + 1
         do j = 1, n
            curvature(:, j) = curvature(:, j) + (along*unit - turn)*unit(j) - unit*turn(j)
         end do
      end if
      slope = rise - fall
   end subroutine soft_ratio
end module minimax
