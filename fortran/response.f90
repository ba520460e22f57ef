!> Values of a transfer matrix at many points, with the inputs along the first axis.
module response
   use, intrinsic :: iso_c_binding, only: c_int
   use, intrinsic :: ieee_arithmetic, only: ieee_positive_inf, ieee_value
   use lapack, only: dp, dgehrd, dgemm, dormhr, zgetrf
   implicit none(type, external)
   private
   public :: direct_response, hessenberg_response, hessenberg_similarity

contains

   !> C (lambda E - A)^-1 B + D by one LU factorization for each point. Infinite at a pole.
   subroutine direct_response(n, m, p, count, a, e, bt, c, dt, points, refine, values) bind(c)
      integer(c_int), intent(in) :: n, m, p, count, refine
      real(dp), intent(in) :: a(n, n), e(n, n), c(p, n)
      real(dp), intent(in) :: bt(m, n), dt(m, p)  !< B and D, transposed
      complex(dp), intent(in) :: points(count)
      complex(dp), intent(out) :: values(m, p, count)
      complex(dp), allocatable :: lu(:, :), x(:, :), step(:, :)
      integer :: pivots(n), i, j, k, info

      allocate (lu(n, n), x(m, n), step(m, n))
      do k = 1, count
         lu(:, :) = points(k)*e - a
         call zgetrf(n, n, lu, n, pivots, info)
         if (info /= 0) then
            values(:, :, k) = ieee_value(1.0_dp, ieee_positive_inf)
            cycle
         end if
         x(:, :) = bt
         call substitute(n, m, lu, pivots, x)
         if (refine /= 0) then
            step(:, :) = bt
            do j = 1, n
               do i = 1, n
                  step(:, i) = step(:, i) - (points(k)*e(i, j) - a(i, j))*x(:, j)
               end do
            end do
            call substitute(n, m, lu, pivots, step)
            where (abs(step%re) + abs(step%im) <= huge(1.0_dp)) x = x + step
         end if
         call observe(n, m, p, c, x, dt, values(:, :, k))
      end do
   end subroutine direct_response

   !> Solve with the factors of ZGETRF for each row of x. ZGETRS costs more than that on small ones.
   pure subroutine substitute(n, m, lu, pivots, x)
      integer, intent(in) :: n, m, pivots(n)
      complex(dp), intent(in) :: lu(n, n)
      complex(dp), intent(inout) :: x(m, n)
      complex(dp) :: row(m)
      integer :: i, j

      do j = 1, n
         row = x(:, pivots(j))
         x(:, pivots(j)) = x(:, j)
         x(:, j) = row
      end do
      do j = 1, n
         row = x(:, j)
         do i = j + 1, n
            x(:, i) = x(:, i) - lu(i, j)*row
         end do
      end do
      do j = n, 1, -1
         row = x(:, j)*(1/lu(j, j))
         x(:, j) = row
         do i = 1, j - 1
            x(:, i) = x(:, i) - lu(i, j)*row
         end do
      end do
   end subroutine substitute

   !> The transpose of C X + D, from those of X and D.
   pure subroutine observe(n, m, p, c, x, dt, y)
      integer, intent(in) :: n, m, p
      real(dp), intent(in) :: c(p, n), dt(m, p)
      complex(dp), intent(in) :: x(m, n)
      complex(dp), intent(out) :: y(m, p)
      integer :: i, j

      y = 0
      do i = 1, p
         do j = 1, n
            y(:, i) = y(:, i) + cmplx(c(i, j)*x(:, j)%re, c(i, j)*x(:, j)%im, dp)
         end do
      end do
      y = y + dt
   end subroutine observe

   !> Rotate the states so that A is upper Hessenberg.
   subroutine hessenberg_similarity(n, m, p, a, b, c) bind(c)
      integer(c_int), intent(in) :: n, m, p
      real(dp), intent(inout) :: a(n, n), b(n, m), c(p, n)
      real(dp), allocatable :: work(:)
      real(dp) :: tau(n)
      integer :: j, info

      allocate (work(70*max(n, m, p) + 4200))
      ! These routines fail only on illegal sizes.
      call dgehrd(n, 1, n, a, n, tau, work, size(work), info)
      call dormhr("L", "T", n, m, 1, n, a, n, tau, b, n, work, size(work), info)
      call dormhr("R", "N", p, n, 1, n, a, n, tau, c, p, work, size(work), info)
      do j = 1, n - 2
         a(j + 2:, j) = 0
      end do
   end subroutine hessenberg_similarity

   !> C (lambda E - A)^-1 B for A upper Hessenberg and E upper triangular.
   !>
   !> Gaussian elimination by columns, with pivoting, from the last row up. It keeps one column of
   !> the factor at a time, so each point costs O(m n^2) operations and O(m n) memory.
   subroutine hessenberg_response(n, m, p, count, a, e, b, c, points, values, sizes) bind(c)
      integer(c_int), intent(in) :: n, m, p, count
      real(dp), intent(in) :: a(n, n), e(n, n), b(n, m), c(p, n)
      complex(dp), intent(in) :: points(count)
      complex(dp), intent(out) :: values(m, p, count)  !< not finite at a pole
      real(dp), intent(out) :: sizes(m, count)         !< column norms of (lambda E - A)^-1 B
      ! Real and imaginary parts are kept apart so that the loops vectorize.
      real(dp), allocatable :: xr(:, :), xi(:, :), yr(:, :), yi(:, :)
      integer :: k

      allocate (xr(n, m), xi(n, m), yr(m, p), yi(m, p))
      do k = 1, count
         xr = b
         xi = 0
         call solve(n, m, a, e, points(k), xr, xi)
         call dgemm("T", "T", m, p, n, 1.0_dp, xr, n, c, p, 0.0_dp, yr, m)
         call dgemm("T", "T", m, p, n, 1.0_dp, xi, n, c, p, 0.0_dp, yi, m)
         values(:, :, k) = cmplx(yr, yi, dp)
         sizes(:, k) = sqrt(sum(xr**2 + xi**2, dim=1))
      end do
   end subroutine hessenberg_response

   subroutine solve(n, m, a, e, point, xr, xi)
      integer, intent(in) :: n, m
      real(dp), intent(in) :: a(n, n), e(n, n)
      complex(dp), intent(in) :: point
      real(dp), intent(inout) :: xr(n, m), xi(n, m)
      real(dp) :: re(n, 2), im(n, 2)
      complex(dp) :: factor(n), inverse, z, next
      logical :: swapped(n)
      integer :: j, k, pivot, other

      pivot = 1
      re(:, pivot) = point%re*e(:, n) - a(:, n)
      im(:, pivot) = point%im*e(:, n)
      do k = n, 1, -1
         other = 3 - pivot
         if (k > 1) then
            re(:k, other) = point%re*e(:k, k - 1) - a(:k, k - 1)
            im(:k, other) = point%im*e(:k, k - 1)
            swapped(k) = abs(re(k, other)) > abs(re(k, pivot)) + abs(im(k, pivot))
            if (swapped(k)) pivot = other
            other = 3 - pivot
         end if
         inverse = 1/cmplx(re(k, pivot), im(k, pivot), dp)
         do j = 1, m
            z = cmplx(xr(k, j), xi(k, j), dp)*inverse
            call subtract(k - 1, z, re(:, pivot), im(:, pivot), xr(:, j), xi(:, j))
            xr(k, j) = z%re
            xi(k, j) = z%im
         end do
         if (k == 1) exit
         factor(k) = cmplx(re(k, other), im(k, other), dp)*inverse
         call subtract(k - 1, factor(k), re(:, pivot), im(:, pivot), re(:, other), im(:, other))
         pivot = other
      end do

      ! Undo the column operations.
      do j = 1, m
         z = cmplx(xr(1, j), xi(1, j), dp)
         do k = 2, n
            next = cmplx(xr(k, j), xi(k, j), dp) - factor(k)*z
            xr(k - 1, j) = merge(next%re, z%re, swapped(k))
            xi(k - 1, j) = merge(next%im, z%im, swapped(k))
            if (.not. swapped(k)) z = next
         end do
         xr(n, j) = z%re
         xi(n, j) = z%im
      end do
   end subroutine solve

   !> y := y - z x
   pure subroutine subtract(n, z, xr, xi, yr, yi)
      integer, intent(in) :: n
      complex(dp), intent(in) :: z
      real(dp), intent(in) :: xr(n), xi(n)
      real(dp), intent(inout) :: yr(n), yi(n)

      yr = yr - (z%re*xr - z%im*xi)
      yi = yi - (z%re*xi + z%im*xr)
   end subroutine subtract
end module response
