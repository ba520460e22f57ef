!> Rank decisions and orthogonal row compressions, from which all staircases are built.
!>
!> The routines act on a pencil M - lambda N. The array w holds M in its top left corner. Further
!> columns of w undergo the row transformations, and further rows the column transformations.
module compression
   use lapack, only: dp, dgemqrt, dgeqr2, dgeqrt, dgerq2, dgesvd, dlartg, dorg2r, dorgr2, drot
   implicit none(type, external)
   private
   public :: compress_rows, qr, rq, rotate_rows, singular_vectors, success, svd_failed

   integer, parameter :: success = 0, svd_failed = 1

contains

   !> The SVD of x. The job letters are those of DGESVD: 'A' all vectors, 'S' some, 'N' none.
   subroutine singular_vectors(x, jobu, jobv, u, s, vt, info)
      real(dp), intent(in) :: x(:, :)
      character(len=1), intent(in) :: jobu, jobv
      real(dp), allocatable, intent(out) :: u(:, :), s(:), vt(:, :)
      integer, intent(out) :: info
      real(dp), allocatable :: copy(:, :), work(:)
      integer :: m, n, k

      m = size(x, 1)
      n = size(x, 2)
      k = min(m, n)
      allocate (s(k), work(5*k + 64*(m + n) + 2*k*k))
      allocate (u(m, merge(m, merge(k, 1, jobu == "S"), jobu == "A")))
      allocate (vt(merge(n, merge(k, 1, jobv == "S"), jobv == "A"), n))
      info = svd_failed
      ! The SVD iteration need not end on data that has overflowed.
      if (.not. all(abs(x) <= huge(x))) return
      copy = x
      call dgesvd(jobu, jobv, m, n, copy, m, s, u, m, vt, size(vt, 1), work, size(work), info)
      if (info /= 0) info = svd_failed
   end subroutine singular_vectors

   !> X = Q R for a square X, which R replaces.
   subroutine qr(x, q)
      real(dp), intent(inout) :: x(:, :)
      real(dp), allocatable, intent(out) :: q(:, :)
      real(dp) :: tau(size(x, 1)), work(size(x, 1))
      integer :: j, n, info

      n = size(x, 1)
      q = x
      call dgeqr2(n, n, q, n, tau, work, info)
      x = 0
      do j = 1, n
         x(:j, j) = q(:j, j)
      end do
      call dorg2r(n, n, n, q, n, tau, work, info)
   end subroutine qr

   !> X = [0 R] Q for a wide X, which [0 R] replaces.
   subroutine rq(x, q)
      real(dp), intent(inout) :: x(:, :)
      real(dp), allocatable, intent(out) :: q(:, :)
      real(dp) :: tau(size(x, 1)), work(size(x, 2))
      integer :: i, m, n, info

      m = size(x, 1)
      n = size(x, 2)
      allocate (q(n, n), source=0.0_dp)
      q(n - m + 1:, :) = x
      call dgerq2(m, n, q(n - m + 1, 1), n, tau, work, info)
      x = 0
      do i = 1, m
         x(i, n - m + i:) = q(n - m + i, n - m + i:)
      end do
      call dorgr2(n, n, m, q, n, tau, work, info)
   end subroutine rq

   !> Rotate rows i - 1 and i so that guide(2) vanishes. Columns left of jw (je) are zero in w (e).
   subroutine rotate_rows(nr, nc, w, er, ec, e, i, jw, je, guide)
      integer, intent(in) :: nr, nc, er, ec, i, jw, je
      real(dp), intent(inout) :: w(nr, nc), e(er, ec)
      real(dp), intent(inout) :: guide(:, :)  !< two rows; its first column steers
      real(dp) :: c, s, r, upper(size(guide, 2))

      call dlartg(guide(1, 1), guide(2, 1), c, s, r)
      upper = c*guide(1, :) + s*guide(2, :)
      guide(2, :) = c*guide(2, :) - s*guide(1, :)
      guide(1, :) = upper
      guide(2, 1) = 0
      call drot(nc - jw + 1, w(i - 1, jw), nr, w(i, jw), nr, c, s)
      if (je <= ec) call drot(ec - je + 1, e(i - 1, je), er, e(i, je), er, c, s)
   end subroutine rotate_rows

   !> Compress the block of w in rows i0+1..i0+n and columns first..last to full row rank.
   !>
   !> These rows meet the columns j0+1..j0+n of e in a matrix E that is the identity, or else
   !> upper triangular. It stays so. Cost: O(n^2) for each unit of rank.
   subroutine compress_rows(nr, nc, w, er, ec, e, i0, j0, n, first, last, identity, tol, least, &
                            most, rank, info)
      integer, intent(in) :: nr, nc, er, ec, i0, j0, n, first, last
      real(dp), intent(inout) :: w(nr, nc), e(er, ec)
      logical, intent(in) :: identity
      real(dp), intent(in) :: tol         !< absolute rank threshold
      integer, intent(in) :: least, most  !< bounds on the rank that the caller knows
      integer, intent(out) :: rank, info
      real(dp), allocatable :: basis(:, :), s(:), vt(:, :)

      rank = 0
      info = success
      if (n == 0 .or. last < first) return
      associate (block => w(i0 + 1:i0 + n, first:last))
         call singular_vectors(block, "N", "N", basis, s, vt, info)
         if (info /= success) return
         rank = min(max(count(s > tol), least), most, size(s))
         if (rank == size(block, 2)) then
            basis = block
         else if (rank > 0 .and. rank < n) then
            call singular_vectors(block, "S", "N", basis, s, vt, info)
            if (info /= success) return
         end if
      end associate
      if (rank > 0 .and. rank < n) then
         if (identity) then
            call reflect(nr, nc, w, i0, j0, first, n, rank, basis)
         else
            call rotate(nr, nc, w, er, ec, e, i0, j0, first, basis(:, :rank))
         end if
      end if
      w(i0 + rank + 1:i0 + n, first:last) = 0
   end subroutine compress_rows

   !> Triangularize the basis by a Householder similarity.
   subroutine reflect(nr, nc, w, i0, j0, first, n, k, basis)
      integer, intent(in) :: nr, nc, i0, j0, first, n, k
      real(dp), intent(inout) :: w(nr, nc), basis(n, k)
      real(dp), allocatable :: t(:, :), work(:)
      integer :: nb, info

      nb = min(k, 32)
      allocate (t(nb, k), work(nb*max(nr, nc)))
      ! These routines fail only on illegal sizes, and 0 < k < n.
      call dgeqrt(n, k, nb, basis, n, t, nb, work, info)
      call dgemqrt("L", "T", n, nc - first + 1, k, nb, basis, n, t, nb, w(i0 + 1, first), nr, &
                   work, info)
      call dgemqrt("R", "N", nr, n, k, nb, basis, n, t, nb, w(1, j0 + 1), nr, work, info)
   end subroutine reflect

   !> Triangularize the basis by rotations of adjacent rows, repairing E after each one.
   subroutine rotate(nr, nc, w, er, ec, e, i0, j0, first, basis)
      integer, intent(in) :: nr, nc, er, ec, i0, j0, first
      real(dp), intent(inout) :: w(nr, nc), e(er, ec), basis(:, :)
      real(dp) :: c, s, r
      integer :: i, k

      do k = 1, size(basis, 2)
         do i = size(basis, 1), k + 1, -1
            if (basis(i, k) == 0) cycle
            call rotate_rows(nr, nc, w, er, ec, e, i0 + i, first, j0 + i - 1, basis(i - 1:i, k:))
            call dlartg(e(i0 + i, j0 + i), e(i0 + i, j0 + i - 1), c, s, r)
            call drot(i0 + i, e(1, j0 + i), 1, e(1, j0 + i - 1), 1, c, s)
            call drot(nr, w(1, j0 + i), 1, w(1, j0 + i - 1), 1, c, s)
            e(i0 + i, j0 + i - 1) = 0
         end do
      end do
   end subroutine rotate
end module compression
