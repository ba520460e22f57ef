!> Norms of small arrays, each of which takes NumPy several passes and temporaries.
module sizes
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: largest_square, weighted_norms, whiten

contains

   !> The largest sum of squares of a row or a column. It is not a number if an entry is not.
   subroutine largest_square(m, n, x, largest) bind(c)
      integer(c_int), intent(in) :: m, n
      real(dp), intent(in) :: x(m, n)
      real(dp), intent(out) :: largest
      real(dp), allocatable :: rows(:)
      integer :: j

      allocate (rows(m), source=0.0_dp)
      largest = 0
      do j = 1, n
         rows(:) = rows + x(:, j)**2
         largest = max(largest, sum(x(:, j)**2))
      end do
      largest = max(largest, maxval(rows))
      if (.not. sum(rows) >= 0) largest = sum(rows)
   end subroutine largest_square

   !> Euclidean norms over the two middle axes. Along the first of those only q entries count.
   subroutine weighted_norms(inner, k, rows, outer, q, x, weights, norms) bind(c)
      integer(c_int), intent(in) :: inner, k, rows, outer, q
      complex(dp), intent(in) :: x(inner, k, rows, outer)
      real(dp), intent(in) :: weights(q)
      real(dp), intent(out) :: norms(inner, outer)
      integer :: i, j, page

      norms = 0
      do page = 1, outer
         do i = 1, rows
            if (inner == 1) then
               norms(1, page) = norms(1, page) + sum(square(weights, x(1, :q, i, page)))
            else
               do j = 1, q
                  norms(:, page) = norms(:, page) + square(weights(j), x(:, j, i, page))
               end do
            end if
         end do
      end do
      norms = sqrt(norms)
   end subroutine weighted_norms

   !> X := L^-1 X on each page, where L L^H = I + V V^H. The arrays hold X and V transposed.
   !>
   !> Rotations take the columns of V into L one by one, so nothing is squared.
   subroutine whiten(m, p, k, pages, x, v) bind(c)
      integer(c_int), intent(in) :: m, p, k, pages
      complex(dp), intent(inout) :: x(m, p, pages)
      complex(dp), intent(in) :: v(k, p, pages)
      complex(dp), allocatable :: l(:, :)
      complex(dp) :: column(p), old(p), s
      real(dp) :: c, r
      integer :: i, j, page

      allocate (l(p, p))
      do page = 1, pages
         l = 0
         do i = 1, p
            l(i, i) = 1
         end do
         do j = 1, k
            column = v(j, :, page)
            do i = 1, p
               if (column(i) == 0) cycle
               r = hypot(l(i, i)%re, abs(column(i)))
               c = l(i, i)%re/r
               s = column(i)/r
               old(i:) = l(i:, i)
               l(i:, i) = c*old(i:) + conjg(s)*column(i:)
               column(i:) = c*column(i:) - s*old(i:)
            end do
         end do
         do j = 1, p
            x(:, j, page) = x(:, j, page)*(1/l(j, j)%re)
            do i = j + 1, p
               if (l(i, j) /= 0) x(:, i, page) = x(:, i, page) - l(i, j)*x(:, j, page)
            end do
         end do
      end do
   end subroutine whiten

   elemental real(dp) function square(weight, z)
      real(dp), intent(in) :: weight
      complex(dp), intent(in) :: z

      square = (weight*z%re)**2 + (weight*z%im)**2
   end function square
end module sizes
