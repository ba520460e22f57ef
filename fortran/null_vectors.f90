!> Null vectors with given poles. See pyfditools/rational/spaces/least_degree.py for the method.
module null_vectors
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp, dgehrd, dgemm, dgesv, dorghr, dtrsm
   implicit none(type, external)
   private
   public :: orthonormal_functions, staircase_vectors

contains

   !> The Takenaka-Malmquist pair (F, g) of order k, from one pole of each conjugate pair.
   subroutine orthonormal_functions(count, k, poles, discrete, f, g, info) bind(c)
      integer(c_int), intent(in) :: count, k, discrete
      complex(dp), intent(in) :: poles(count)
      real(dp), intent(out) :: f(k, k), g(k)
      integer(c_int), intent(out) :: info
      complex(dp) :: s(count)
      integer :: first(count), i, j
      logical :: pair(count)

      pair = poles%im /= 0
      s = poles
      if (discrete /= 0) s = (poles - 1)/(poles + 1)
      first(1) = 1
      do i = 2, count
         first(i) = first(i - 1) + merge(2, 1, pair(i - 1))
      end do
      g = 0
      g(first) = sqrt(merge(-4, -2, pair)*s%re)
      f = 0
      do j = 1, k
         f(j, j) = -g(j)**2/2
         f(j + 1:, j) = -g(j + 1:)*g(j)
      end do
      do i = 1, count
         if (.not. pair(i)) cycle
         f(first(i), first(i) + 1) = abs(s(i))
         f(first(i) + 1, first(i)) = -abs(s(i))
      end do
      info = 0
      if (discrete /= 0) call to_discrete(k, f, g, info)
      do i = 1, count
         if (.not. pair(i)) f(first(i), first(i)) = poles(i)%re  ! exactly as asked
      end do
   end subroutine orthonormal_functions

   !> The bilinear image of a pair whose F is block lower triangular. It stays exactly so.
   subroutine to_discrete(k, f, g, info)
      integer, intent(in) :: k
      real(dp), intent(inout) :: f(k, k), g(k)
      integer, intent(out) :: info
      real(dp), allocatable :: unit(:, :), inverse(:, :), factors(:, :)
      integer :: pivots(k), j

      allocate (unit(k, k), source=0.0_dp)
      do j = 1, k
         unit(j, j) = 1
      end do
      inverse = unit
      factors = unit - f
      call dgesv(k, k, factors, k, pivots, inverse, k, info)
      do j = 2, k
         inverse(:j - merge(2, 1, f(j - 1, j) /= 0), j) = 0
      end do
      f = 2*inverse - unit
      g = sqrt(2.0_dp)*matmul(inverse, g)
   end subroutine to_discrete

   !> The coefficients of vectors of degree k in the functions [1; (lambda I - F)^-1 g].
   !>
   !> ba = [B A] is a normalized staircase with the steps rho, and dc = [D C]. E is the identity
   !> if ne = 0. Each row of weights gives one vector, and each column belongs to one of B.
   subroutine staircase_vectors(n, m, p, ne, k, count, ba, e, dc, rho, weights, f, g, center, &
                                coefficients) bind(c)
      integer(c_int), intent(in) :: n, m, p, ne, k, count, rho(k + 1)
      real(dp), intent(in) :: ba(n, m + n), e(max(ne, 1), max(ne, 1)), dc(p, m + n)
      real(dp), intent(in) :: weights(count, m), f(k, k), g(k)
      real(dp), intent(in) :: center  !< lower vectors are multiplied by powers of lambda - center
      real(dp), intent(out) :: coefficients(k + 1, p*count)
      real(dp), allocatable :: shift(:, :), rotation(:, :), w(:, :, :), rotated(:, :)
      real(dp) :: seed(k + 1)
      integer :: starts(0:k + 1), level, last, free, before, j

      call shift_operator(k, f, g, shift, rotation)
      starts = [0, (m + sum(rho(:level)), level=0, k)]
      last = starts(k + 1)
      allocate (w(last, count, k + 1), source=0.0_dp)
      seed = 0
      seed(k + 1) = 1/product([(shift(j + 1, j), j=1, k)])
      do level = k, 0, -1
         free = starts(level + 1) - starts(level) - rho(level + 1)
         before = m - rho(level + 1) - free
         do j = 1, k + 1
            w(starts(level) + 1:starts(level) + free, :, j) = &
               seed(j)*transpose(weights(:, before + 1:before + free))
         end do
         if (level < k) call substitute(starts(level + 1), rho(level + 1), level + 2)
         seed = matmul(seed, shift) - center*seed
      end do
      allocate (rotated(p*count, k + 1))
      call dgemm("N", "N", p, count*(k + 1), last, 1.0_dp, dc, p, w, last, 0.0_dp, rotated, p)
      call dgemm("N", "T", k + 1, p*count, k + 1, 1.0_dp, rotation, k + 1, rotated, p*count, &
                 0.0_dp, coefficients, k + 1)

   contains

      !> Solve the r equations of one step for the r rows of w that end at row `known`.
      subroutine substitute(known, r, first)
         integer, intent(in) :: known, r
         integer, intent(in) :: first  !< the later rows are zero in the functions before this
         real(dp), allocatable :: derivative(:, :, :), right(:, :, :)
         integer :: row, width

         row = known - m + 1
         width = count*(k + 1)
         derivative = w(known + 1:known + r, :, :)
         if (ne > 0) call dgemm("N", "N", r, width, last - known, 1.0_dp, e(row, row), ne, &
                                w(known + 1, 1, 1), last, 0.0_dp, derivative, r)
         allocate (right, mold=derivative)
         call dgemm("N", "N", r*count, k + 1, k + 1, 1.0_dp, derivative, r*count, shift, k + 1, &
                    0.0_dp, right, r*count)
         call dgemm("N", "N", r, count*(k + 2 - first), last - known, -1.0_dp, &
                    ba(row, known + 1), n, w(known + 1, 1, first), last, 1.0_dp, &
                    right(1, 1, first), r)
         call dtrsm("L", "U", "N", "N", r, width, 1.0_dp, ba(row, known - r + 1), n, right, r)
         w(known - r + 1:known, :, :) = right
      end subroutine substitute
   end subroutine staircase_vectors

   !> Multiplication by lambda, as a Hessenberg matrix, in the functions after this rotation.
   subroutine shift_operator(k, f, g, shift, rotation)
      integer, intent(in) :: k
      real(dp), intent(in) :: f(k, k), g(k)
      real(dp), allocatable, intent(out) :: shift(:, :), rotation(:, :)
      real(dp), allocatable :: work(:)
      real(dp) :: tau(k + 1)
      integer :: j, info

      ! The first row stays zero, since the constant function has no successor.
      allocate (shift(k + 1, k + 1), source=0.0_dp)
      allocate (work(70*k + 4300))
      shift(2:, 1) = g
      shift(2:, 2:) = f
      ! These routines fail only on illegal sizes.
      call dgehrd(k + 1, 1, k + 1, shift, k + 1, tau, work, size(work), info)
      rotation = shift
      call dorghr(k + 1, 1, k + 1, rotation, k + 1, tau, work, size(work), info)
      do j = 1, k - 1
         shift(j + 2:, j) = 0
      end do
   end subroutine shift_operator
end module null_vectors
