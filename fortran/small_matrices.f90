!> Norms and projections for stacks of small matrices, on each of which NumPy makes many passes.
module small_matrices
   use, intrinsic :: ieee_arithmetic, only: ieee_positive_inf, ieee_value
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: largest_square, project_out, remove_pivots, weighted_norms, whiten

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

   !> On each page, remove from the columns of X what lies in the span of those of V.
   !>
   !> The arrays hold X and V transposed. The columns of V count alike, whatever their sizes, and
   !> Gram-Schmidt takes the `rank` clearest of them.
   subroutine project_out(m, p, k, pages, x, v, rank) bind(c)
      integer(c_int), intent(in) :: m, p, k, pages, rank
      complex(dp), intent(inout) :: x(m, p, pages)
      complex(dp), intent(in) :: v(k, p, pages)
      complex(dp), allocatable :: rest(:, :)
      complex(dp) :: unit(p)
      real(dp) :: lengths(k)
      integer :: page, pivot, step

      do page = 1, pages
         rest = v(:, :, page)
         lengths = sqrt(sum(square(1.0_dp, rest), 2)) + tiny(1.0_dp)
         rest = rest*spread(1/lengths, 2, p)
         do step = 1, rank
            lengths = sqrt(sum(square(1.0_dp, rest), 2))
            pivot = max(maxloc(lengths, 1), 1)
            if (.not. lengths(pivot) > 0) exit
            unit = rest(pivot, :)*(1/lengths(pivot))
            call remove(unit, x(:, :, page))
            ! Twice, so that what is left of a nearly dependent column is orthogonal too.
            call remove(unit, rest)
            call remove(unit, rest)
         end do
      end do
   end subroutine project_out

   !> For each set and point, project one pivot out of all m columns, and update their errors.
   !>
   !> Where a pivot is no larger than its own error, nothing is known, and those become infinite.
   subroutine remove_pivots(p, points, m, sets, x, errors, pivots, bounds) bind(c)
      integer(c_int), intent(in) :: p, points, m, sets
      complex(dp), intent(inout) :: x(p, points, m, sets)
      real(dp), intent(inout) :: errors(points, m, sets)
      complex(dp), intent(in) :: pivots(p, points, sets)
      real(dp), intent(in) :: bounds(points, sets)
      complex(dp) :: unit(p), along
      real(dp) :: length
      integer :: j, k, set

      do set = 1, sets
         do k = 1, points
            length = sqrt(sum(square(1.0_dp, pivots(:, k, set))))
            if (.not. length > bounds(k, set)) then
               errors(k, :, set) = ieee_value(length, ieee_positive_inf)
               cycle
            end if
            unit = pivots(:, k, set)*(1/length)
            do j = 1, m
               along = dot_product(unit, x(:, k, j, set))
               x(:, k, j, set) = x(:, k, j, set) - along*unit
               errors(k, j, set) = errors(k, j, set) + &
                                   sqrt(square(bounds(k, set)/length, along))
            end do
         end do
      end do
   end subroutine remove_pivots

   pure subroutine remove(unit, x)
      complex(dp), intent(in) :: unit(:)
      complex(dp), intent(inout) :: x(:, :)
      complex(dp) :: along(size(x, 1))
      integer :: i

      along = 0
      do i = 1, size(unit)
         along = along + conjg(unit(i))*x(:, i)
      end do
      do i = 1, size(unit)
         x(:, i) = x(:, i) - unit(i)*along
      end do
   end subroutine remove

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
end module small_matrices
