!> Periodic families of subspaces, each found in sweeps over the period.
!>
!> The last index of every array is the step k. A system is x(k+1) = A x + B v, y = C x + D v,
!> padded with zeros to constant sizes. Each routine costs O(n^3) for each step that it visits.
module subspaces
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: extend_bases, periodic_staircase, range_sweep

contains

   !> Add to an orthonormal basis what the columns of x hold beyond it and above tol.
   !>
   !> Gram-Schmidt with column pivoting and reorthogonalization. x is destroyed.
   pure subroutine extend(basis, count, x, tol)
      real(dp), intent(inout) :: basis(:, :), x(:, :)
      integer, intent(inout) :: count
      real(dp), intent(in) :: tol
      real(dp) :: q(size(basis, 1)), squares(size(x, 2))
      integer :: i, j

      if (size(x, 2) == 0) return
      do i = 1, count
         call remove(basis(:, i), x)
      end do
      do while (count < size(basis, 2))
         squares = sum(x**2, dim=1)
         j = max(maxloc(squares, dim=1), 1)
         if (.not. sqrt(squares(j)) > tol) return
         q = x(:, j)/sqrt(squares(j))
         do i = 1, count
            q = q - dot_product(basis(:, i), q)*basis(:, i)
         end do
         x(:, j) = 0
         if (norm2(q) < 1.0e-3_dp) cycle  ! the column was rounding
         count = count + 1
         basis(:, count) = q/norm2(q)
         call remove(basis(:, count), x)
      end do
   end subroutine extend

   pure subroutine remove(q, x)
      real(dp), intent(in) :: q(:)
      real(dp), intent(inout) :: x(:, :)
      integer :: j

      do j = 1, size(x, 2)
         x(:, j) = x(:, j) - dot_product(q, x(:, j))*q
      end do
   end subroutine remove

   !> Extend the first counts(k) columns of each z(:, :, k) by the range of x(:, :, k).
   subroutine extend_bases(period, n, m, z, counts, x, tol) bind(c)
      integer(c_int), intent(in) :: period, n, m
      real(dp), intent(inout) :: z(n, n, period), x(n, m, period)
      integer(c_int), intent(inout) :: counts(period)
      real(dp), intent(in) :: tol
      integer :: k

      do k = 1, period
         call extend(z(:, :, k), counts(k), x(:, :, k), tol)
      end do
   end subroutine extend_bases

   !> The states that can be reached while the output stays zero: the first counts(k) columns of z.
   !>
   !> ranks(k) is the rank of [C Z D]. A level uses the bases as they were when it began: a chain
   !> that ran on round the period would gather rounding.
   subroutine periodic_staircase(period, n, m, p, a, b, c, d, tol, z, counts, ranks) bind(c)
      integer(c_int), intent(in) :: period, n, m, p
      real(dp), intent(in) :: a(n, n, period), b(n, m, period), c(p, n, period), d(p, m, period)
      real(dp), intent(in) :: tol  !< absolute rank threshold
      real(dp), intent(out) :: z(n, n, period)
      integer(c_int), intent(out) :: counts(period), ranks(period)
      real(dp), allocatable :: seen(:, :), rows(:, :), reached(:, :)
      integer, allocatable :: active(:), widths(:)
      integer :: i, j, k, next, s, waiting, grown, before

      allocate (seen(m + n, p), rows(m + n, min(p, m + n)), reached(n, m + n), widths(period))
      z = 0
      counts = 0
      active = [(k, k=1, period)]
      waiting = period
      do while (waiting > 0)
         widths(:waiting) = counts(active(:waiting))
         grown = 0
         do i = 1, waiting
            k = active(i)
            s = widths(i)
            next = mod(k, period) + 1
            seen(:m, :) = transpose(d(:, :, k))
            seen(m + 1:m + s, :) = transpose(matmul(c(:, :, k), z(:, :s, k)))
            ranks(k) = 0
            call extend(rows(:m + s, :min(p, m + s)), ranks(k), seen(:m + s, :), tol)
            if (counts(next) == n) cycle
            reached(:, :m) = b(:, :, k)
            reached(:, m + 1:m + s) = matmul(a(:, :, k), z(:, :s, k))
            do j = 1, ranks(k)
               reached(:, :m + s) = reached(:, :m + s) - matmul( &
                                    matmul(reached(:, :m + s), rows(:m + s, j:j)), &
                                    transpose(rows(:m + s, j:j)))
            end do
            before = counts(next)
            call extend(z(:, :, next), counts(next), reached(:, :m + s), tol)
            if (counts(next) > before) then
               grown = grown + 1
               active(grown) = next
            end if
         end do
         waiting = grown
      end do
   end subroutine periodic_staircase

   !> Carry a subspace through one period. Directions that A shrinks below tol are lost.
   !>
   !> On entry z(:, :, 1) and counts(1) hold it; step k + 1 gets the range of A times step k.
   subroutine range_sweep(period, n, a, tol, z, counts) bind(c)
      integer(c_int), intent(in) :: period, n
      real(dp), intent(in) :: a(n, n, period), tol
      real(dp), intent(inout) :: z(n, n, period + 1)
      integer(c_int), intent(inout) :: counts(period + 1)
      real(dp), allocatable :: x(:, :)
      integer :: k, s

      allocate (x(n, n))
      do k = 1, period
         s = counts(k)
         x(:, :s) = matmul(a(:, :, k), z(:, :s, k))
         z(:, :, k + 1) = 0
         counts(k + 1) = 0
         call extend(z(:, :, k + 1), counts(k + 1), x(:, :s), tol*norm2(a(:, :, k)))
      end do
   end subroutine range_sweep
end module subspaces
