!> Values of a transfer matrix at many points, from one condensed form.
module response
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: hessenberg_response

contains

   !> C (lambda E - A)^-1 B for A upper Hessenberg and E upper triangular.
   !>
   !> Gaussian elimination by columns, with pivoting, from the last row up. It keeps one column of
   !> the factor at a time, so each point costs O(m n^2) operations and O(m n) memory.
   subroutine hessenberg_response(n, m, p, count, a, e, b, c, points, values, sizes) bind(c)
      integer(c_int), intent(in) :: n, m, p, count
      real(dp), intent(in) :: a(n, n), e(n, n), b(n, m), c(p, n)
      complex(dp), intent(in) :: points(count)
      complex(dp), intent(out) :: values(p, m, count)  !< not finite at a pole
      real(dp), intent(out) :: sizes(m, count)         !< column norms of (lambda E - A)^-1 B
      ! Real and imaginary parts are kept apart so that the loops vectorize.
      real(dp), allocatable :: xr(:, :), xi(:, :)
      integer :: k

      allocate (xr(n, m), xi(n, m))
      do k = 1, count
         xr = b
         xi = 0
         call solve(n, m, a, e, points(k), xr, xi)
         values(:, :, k) = cmplx(matmul(c, xr), matmul(c, xi), dp)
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
