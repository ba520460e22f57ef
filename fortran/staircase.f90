!> Orthogonal staircase reductions of the pencil
!>
!>       m       n
!>     [ B   A - lambda E ]  n      held as w = [ B A X ]   and   e = [ 0 E ]
!>     [ D        C       ]  p                  [ D C X ]             [ 0 0 ]
!>                                              [ Y Y 0 ]
!>
!> X and Y are carried along. E is the identity or upper triangular. All routines are backward
!> stable, cost O(n^3) for m, p <= n, and never stop or print.
module staircase
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp, dgemm
   use compression, only: compress_rows, qr, rq, rotate_rows, singular_vectors, success
   implicit none(type, external)
   private
   public :: triangular_sweep, householder_sweep, two_chain_sweep, normalize_steps

contains

   !> Deflate the right and infinite structure at the top left, leaving [A - lambda E; C].
   !>
   !> Step i deflates a constant block of full row rank tau(i) + rho(i). Its width is m for i = 1
   !> and rho(i - 1) afterwards. tau(i) is the number of infinite Jordan blocks of size i.
   !> A rank that is not negative on entry is imposed. E must be invertible unless p = 0.
   subroutine triangular_sweep(nr, nc, w, n, m, p, e, tol, tau, rho, steps, info) bind(c)
      integer(c_int), intent(in) :: nr, nc, n, m, p
      real(dp), intent(inout) :: w(nr, nc), e(n + p, m + n)
      real(dp), intent(in) :: tol  !< absolute rank threshold
      integer(c_int), intent(inout) :: tau(n + 1), rho(n + 1)
      integer(c_int), intent(out) :: steps, info
      integer :: i0, j0, states, width, least, most

      info = success
      steps = 0
      i0 = 0
      j0 = 0
      states = n
      width = m
      do while (width > 0)
         steps = steps + 1
         call lift_feedthrough(nr, nc, w, n + p, m + n, e, i0, j0, states, width, tol, &
                               tau(steps), info)
         if (info /= success) return
         i0 = i0 + tau(steps)
         least = rho(steps)
         most = width - tau(steps)
         if (least >= 0) most = min(most, least)
         call compress_rows(nr, nc, w, n + p, m + n, e, i0, j0 + width, states, j0 + 1, &
                            j0 + width, .false., tol, least, most, rho(steps), info)
         if (info /= success) return
         i0 = i0 + rho(steps)
         j0 = j0 + width
         states = states - rho(steps)
         width = rho(steps)
      end do
   end subroutine triangular_sweep

   !> Move the tau independent rows of D above the state rows, which keep a triangular E.
   subroutine lift_feedthrough(nr, nc, w, er, ec, e, i0, j0, n, m, tol, tau, info)
      integer, intent(in) :: nr, nc, er, ec, i0, j0, n, m
      real(dp), intent(inout) :: w(nr, nc), e(er, ec)
      real(dp), intent(in) :: tol
      integer, intent(inout) :: tau
      integer, intent(out) :: info
      real(dp), allocatable :: u(:, :), s(:), vt(:, :), pivots(:, :)
      integer :: i, k, top

      info = success
      top = i0 + n
      if (top == er) then
         tau = 0
         return
      end if
      call singular_vectors(w(top + 1:er, j0 + 1:j0 + m), "A", "S", u, s, vt, info)
      if (info /= success) return
      if (tau < 0) tau = count(s > tol)
      tau = min(tau, size(s))
      if (tau > 0) w(top + 1:er, j0 + 1:) = matmul(transpose(u), w(top + 1:er, j0 + 1:))
      w(top + tau + 1:er, j0 + 1:j0 + m) = 0

      pivots = matmul(w(i0 + 1:top + tau, j0 + 1:j0 + m), transpose(vt(:tau, :)))
      do k = 1, tau
         ! Each pass shifts the triangle of E down by one row.
         do i = n + k, k + 1, -1
            call rotate_rows(nr, nc, w, er, ec, e, i0 + i, j0 + 1, j0 + m + i - k, &
                             pivots(i - 1:i, k:))
         end do
      end do
   end subroutine lift_feedthrough

   !> The same structure for E = I, by Householder similarities, after Emami-Naeini and Van Dooren.
   !>
   !> The independent columns of D are not deflated but handed on from step to step. What remains
   !> has E = I and a D of full column rank sum(tau).
   subroutine householder_sweep(nr, nc, w, n, m, p, e, tol, tau, rho, steps, info) bind(c)
      integer(c_int), intent(in) :: nr, nc, n, m, p
      real(dp), intent(inout) :: w(nr, nc), e(n + p, m + n)
      real(dp), intent(in) :: tol  !< absolute rank threshold
      integer(c_int), intent(inout) :: tau(n + 1), rho(n + 1)
      integer(c_int), intent(out) :: steps, info
      real(dp), allocatable :: u(:, :), s(:), vt(:, :)
      integer :: i0, j0, width, kept, rank

      info = success
      steps = 0
      i0 = 0
      j0 = 0
      kept = 0
      width = m
      do while (width > kept)
         steps = steps + 1
         rank = 0
         if (p > 0) then
            call singular_vectors(w(n + 1:n + p, j0 + 1:j0 + width), "N", "A", u, s, vt, info)
            if (info /= success) return
            rank = max(count(s > tol), kept)
            if (rank > 0 .and. rank < width) then
               vt(:, :) = vt(width:1:-1, :)  ! the kernel of D first
               w(:, j0 + 1:j0 + width) = matmul(w(:, j0 + 1:j0 + width), transpose(vt))
               e(:i0, j0 + 1:j0 + width) = matmul(e(:i0, j0 + 1:j0 + width), transpose(vt))
            end if
            w(n + 1:n + p, j0 + 1:j0 + width - rank) = 0
         end if
         tau(steps) = rank - kept
         kept = rank
         call compress_rows(nr, nc, w, n + p, m + n, e, i0, m + i0, n - i0, j0 + 1, &
                            j0 + width - kept, .true., tol, 0, n, rho(steps), info)
         if (info /= success) return
         i0 = i0 + rho(steps)
         j0 = j0 + width - kept
         width = kept + rho(steps)
      end do
   end subroutine householder_sweep

   !> Grow two interleaved controllability chains, from the first m1 and the other columns of B.
   !>
   !> sizes lists the blocks a1, b1, a2, b2, ..., empty ones included. Here p = 0.
   subroutine two_chain_sweep(nr, nc, w, n, m, e, m1, identity, tol, sizes, blocks, info) bind(c)
      integer(c_int), intent(in) :: nr, nc, n, m, m1, identity
      real(dp), intent(inout) :: w(nr, nc), e(n, m + n)
      real(dp), intent(in) :: tol  !< absolute rank threshold
      integer(c_int), intent(out) :: sizes(2*n + 2), blocks, info
      integer :: i0, j0, k, widths(2)

      info = success
      blocks = 0
      i0 = 0
      j0 = 0
      widths = [m1, m - m1]
      do while (any(widths > 0))
         do k = 1, 2
            blocks = blocks + 1
            call compress_rows(nr, nc, w, n, m + n, e, i0, m + i0, n - i0, j0 + 1, &
                               j0 + widths(k), identity /= 0, tol, 0, n, sizes(blocks), info)
            if (info /= success) return
            j0 = j0 + widths(k)
            widths(k) = sizes(blocks)
            i0 = i0 + widths(k)
         end do
      end do
   end subroutine two_chain_sweep

   !> Make each step of a controllability staircase [0 R], with R upper triangular. Here p = 0.
   subroutine normalize_steps(nr, nc, w, n, m, e, steps, rho) bind(c)
      integer(c_int), intent(in) :: nr, nc, n, m, steps, rho(steps)
      real(dp), intent(inout) :: w(nr, nc), e(n, m + n)
      real(dp), allocatable :: q(:, :), r(:, :)
      integer :: widths(steps + 1), i, i0, j0, j1, k, step
      logical :: identity

      widths = [m, rho]
      do step = steps, 1, -1
         k = widths(step)
         if (rho(step) == 0 .or. k == 1) cycle
         i0 = sum(rho(:step - 1))
         j1 = m + i0
         j0 = j1 - k
         r = w(i0 + 1:i0 + rho(step), j0 + 1:j1)
         call rq(r, q)
         q = transpose(q)
         call rotate_columns(nr, k, w(:, j0 + 1:j1), q)
         w(i0 + 1:i0 + rho(step), j0 + 1:j1) = r
         if (step == 1) exit
         ! These columns are states, whose diagonal block of E has to stay as it is.
         r = e(i0 - k + 1:i0, j0 + 1:j1)
         identity = count(r /= 0) == k .and. all([(r(i, i) == 1, i=1, k)])
         call rotate_columns(n, k, e(:, j0 + 1:j0 + k), q)
         if (.not. identity) then
            r = e(i0 - k + 1:i0, j0 + 1:j0 + k)
            call qr(r, q)
         end if
         w(i0 - k + 1:i0, :) = matmul(transpose(q), w(i0 - k + 1:i0, :))
         e(i0 - k + 1:i0, :) = matmul(transpose(q), e(i0 - k + 1:i0, :))
         e(i0 - k + 1:i0, j0 + 1:j0 + k) = r
      end do
   end subroutine normalize_steps

   subroutine rotate_columns(n, k, x, z)
      integer, intent(in) :: n, k
      real(dp), intent(inout) :: x(n, k)
      real(dp), intent(in) :: z(k, k)
      real(dp), allocatable :: before(:, :)

      allocate (before, source=x)
      call dgemm("N", "N", n, k, k, 1.0_dp, before, n, z, k, 0.0_dp, x, n)
   end subroutine rotate_columns
end module staircase
