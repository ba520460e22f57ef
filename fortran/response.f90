!> Values of a transfer matrix at many points, with the inputs along the first axis.
module response
   use, intrinsic :: iso_c_binding, only: c_int
   use, intrinsic :: ieee_arithmetic, only: ieee_positive_inf, ieee_value
   use lapack, only: dp, dgehrd, dgemm, dormhr, zgetrf
   implicit none(type, external)
   private
   public :: direct_response, hessenberg_response, hessenberg_similarity

   integer, parameter :: block = 24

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
      real(dp), allocatable :: x(:, :, :), y(:, :, :), panel(:, :, :)
      integer :: k

      allocate (x(n, m, 2), y(m, 2, p), panel(n, 2, min(n, block)))
      do k = 1, count
         x(:, :, 1) = b
         x(:, :, 2) = 0
         call solve(n, m, a, e, points(k), x, panel)
         call dgemm("T", "T", 2*m, p, n, 1.0_dp, x, n, c, p, 0.0_dp, y, 2*m)
         values(:, :, k) = cmplx(y(:, 1, :), y(:, 2, :), dp)
         sizes(:, k) = sqrt(sum(x(:, :, 1)**2 + x(:, :, 2)**2, dim=1))
      end do
   end subroutine hessenberg_response

   !> The rows above a block of pivots are updated together, by one matrix product.
   subroutine solve(n, m, a, e, point, x, panel)
      integer, intent(in) :: n, m
      real(dp), intent(in) :: a(n, n), e(n, n)
      complex(dp), intent(in) :: point
      real(dp), intent(inout) :: x(n, m, 2)
      real(dp), intent(out) :: panel(n, 2, min(n, block))  !< the pivot columns of a block
      real(dp) :: re(n, 2), im(n, 2), multipliers(2, block, m, 2)
      complex(dp) :: factor(n), inverse, z, next
      logical :: swapped(n)
      integer :: j, k, pivot, other, top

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
         top = (k - 1)/block*block
         do j = 1, m
            z = cmplx(x(k, j, 1), x(k, j, 2), dp)*inverse
            call subtract(k - 1 - top, z, re(top + 1, pivot), im(top + 1, pivot), &
                          x(top + 1, j, 1), x(top + 1, j, 2))
            x(k, j, :) = [z%re, z%im]
            if (top > 0) multipliers(:, k - top, j, 1) = [z%re, -z%im]
            if (top > 0) multipliers(:, k - top, j, 2) = [z%im, z%re]
         end do
         if (k == 1) exit
         panel(:top, 1, k - top) = re(:top, pivot)
         panel(:top, 2, k - top) = im(:top, pivot)
         if (k == top + 1) call dgemm("N", "N", top, 2*m, 2*min(n - top, block), -1.0_dp, panel, &
                                      n, multipliers, 2*block, 1.0_dp, x, n)
         factor(k) = cmplx(re(k, other), im(k, other), dp)*inverse
         call subtract(k - 1, factor(k), re(:, pivot), im(:, pivot), re(:, other), im(:, other))
         pivot = other
      end do

      ! Undo the column operations.
      do j = 1, m
         z = cmplx(x(1, j, 1), x(1, j, 2), dp)
         do k = 2, n
            next = cmplx(x(k, j, 1), x(k, j, 2), dp) - factor(k)*z
            x(k - 1, j, 1) = merge(next%re, z%re, swapped(k))
            x(k - 1, j, 2) = merge(next%im, z%im, swapped(k))
            if (.not. swapped(k)) z = next
         end do
         x(n, j, :) = [z%re, z%im]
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
