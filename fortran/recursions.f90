!> Recursions through a period. The last index of every array is the step k.
module recursions
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: collapse, factor_sweep, rotating_sweep, scaled_product, simulate, sylvester_sweep

contains

   !> Make the first columns of w upper triangular by Householder reflections of its rows.
   pure subroutine triangularize(w, columns)
      real(dp), intent(inout) :: w(:, :)
      integer, intent(in) :: columns
      real(dp) :: v(size(w, 1)), length
      integer :: i, j

      do i = 1, min(columns, size(w, 1) - 1)
         length = sign(norm2(w(i:, i)), w(i, i))
         if (length == 0) cycle
         v(i:) = w(i:, i)/length
         v(i) = v(i) + 1
         do j = i + 1, size(w, 2)
            w(i:, j) = w(i:, j) - dot_product(v(i:), w(i:, j))/v(i)*v(i:)
         end do
         w(i, i) = -length
         w(i + 1:, i) = 0
      end do
   end subroutine triangularize

   !> From M_k w(k) + L_k w(k + 1) = 0 for all k, the relation between w(0) and w(period).
   !>
   !> The inner unknowns are eliminated orthogonally, so nothing overflows.
   subroutine collapse(period, n, m, l, first, last) bind(c)
      integer(c_int), intent(in) :: period, n
      real(dp), intent(in) :: m(n, n, period), l(n, n, period)
      real(dp), intent(out) :: first(n, n), last(n, n)
      real(dp), allocatable :: w(:, :)
      integer :: k

      allocate (w(2*n, 3*n))
      first = m(:, :, 1)
      last = l(:, :, 1)
      do k = 2, period
         w = 0
         w(:n, :n) = last
         w(:n, n + 1:2*n) = first
         w(n + 1:, :n) = m(:, :, k)
         w(n + 1:, 2*n + 1:) = l(:, :, k)
         call triangularize(w, n)
         first = w(n + 1:, n + 1:2*n)
         last = w(n + 1:, 2*n + 1:)
      end do
   end subroutine collapse

   !> The square-root Kalman recursion [C F, D; A F, B] = [H 0; J F_next] times orthonormal rows.
   !>
   !> It starts from f(:, :, 1). m must be at least p.
   subroutine factor_sweep(period, n, m, p, a, b, c, d, f, h, j) bind(c)
      integer(c_int), intent(in) :: period, n, m, p
      real(dp), intent(in) :: a(n, n, period), b(n, m, period), c(p, n, period), d(p, m, period)
      real(dp), intent(inout) :: f(n, n, period + 1)
      real(dp), intent(out) :: h(p, p, period), j(n, p, period)
      real(dp), allocatable :: w(:, :)
      integer :: k

      allocate (w(n + m, p + n))
      do k = 1, period
         w(:n, :p) = transpose(matmul(c(:, :, k), f(:, :, k)))
         w(:n, p + 1:) = transpose(matmul(a(:, :, k), f(:, :, k)))
         w(n + 1:, :p) = transpose(d(:, :, k))
         w(n + 1:, p + 1:) = transpose(b(:, :, k))
         call triangularize(w, p + n)
         h(:, :, k) = transpose(w(:p, :p))
         j(:, :, k) = transpose(w(:p, p + 1:))
         f(:, :, k + 1) = transpose(w(p + 1:p + n, p + 1:))
      end do
   end subroutine factor_sweep

   !> X(k + 1) = F X(k) G' + W, from x(:, :, 1).
   subroutine sylvester_sweep(period, n, m, f, g, w, x) bind(c)
      integer(c_int), intent(in) :: period, n, m
      real(dp), intent(in) :: f(n, n, period), g(m, m, period), w(n, m, period)
      real(dp), intent(inout) :: x(n, m, period + 1)
      integer :: k

      do k = 1, period
         x(:, :, k + 1) = matmul(matmul(f(:, :, k), x(:, :, k)), transpose(g(:, :, k))) + w(:, :, k)
      end do
   end subroutine sylvester_sweep

   !> Run a system for some samples, the first of which is at step `phase`, counted from 0.
   subroutine simulate(period, n, m, p, samples, a, b, c, d, phase, v, x, y) bind(c)
      integer(c_int), intent(in) :: period, n, m, p, samples, phase
      real(dp), intent(in) :: a(n, n, period), b(n, m, period), c(p, n, period), d(p, m, period)
      real(dp), intent(in) :: v(m, samples)
      real(dp), intent(inout) :: x(n)
      real(dp), intent(out) :: y(p, samples)
      integer :: k, t

      k = modulo(phase, period)
      do t = 1, samples
         k = k + 1
         y(:, t) = matmul(c(:, :, k), x) + matmul(d(:, :, k), v(:, t))
         x = matmul(a(:, :, k), x) + matmul(b(:, :, k), v(:, t))
         if (k == period) k = 0
      end do
   end subroutine simulate

   !> The product of all factors, as a matrix of norm 1 and the logarithm of its size.
   !>
   !> Neighbours are multiplied in pairs, so that few products can lose a small direction.
   subroutine scaled_product(period, n, a, product, scale) bind(c)
      integer(c_int), intent(in) :: period, n
      real(dp), intent(inout) :: a(n, n, period)
      real(dp), intent(out) :: product(n, n), scale
      real(dp) :: length, digits, twos
      integer :: count, k

      ! A sum of logarithms would lose the small total in the rounding of its large partial sums.
      digits = 1
      twos = 0
      count = period
      do
         do k = 1, count
            length = max(sqrt(sum(a(:, :, k)**2)), tiny(length))
            a(:, :, k) = a(:, :, k)*(1/length)
            digits = digits*fraction(length)
            twos = twos + exponent(length) + exponent(digits)
            digits = fraction(digits)
         end do
         if (count == 1) exit
         do k = 1, count/2
            product = matmul(a(:, :, 2*k), a(:, :, 2*k - 1))
            a(:, :, k) = product
         end do
         if (mod(count, 2) == 1) a(:, :, count/2 + 1) = a(:, :, count)
         count = (count + 1)/2
      end do
      product = a(:, :, 1)
      scale = log(digits) + twos*log(2.0_dp)
   end subroutine scaled_product

   !> One period of x(k + 1) = turn (A x + B v), y = C x + D v, for many complex signals at once.
   !>
   !> The real and imaginary parts of the signals alternate along the first index.
   subroutine rotating_sweep(period, n, m, p, count, a, b, c, d, turns, v, x, y) bind(c)
      integer(c_int), intent(in) :: period, n, m, p, count
      real(dp), intent(in) :: a(n, n, period), b(n, m, period), c(p, n, period), d(p, m, period)
      real(dp), intent(in) :: turns(2*count), v(2*count, m, period)
      real(dp), intent(inout) :: x(2*count, n)
      real(dp), intent(out) :: y(2*count, p, period)
      real(dp), allocatable :: next(:, :)
      integer :: i, k

      allocate (next(2*count, n))
      do k = 1, period
         call combine(c(:, :, k), d(:, :, k), x, v(:, :, k), y(:, :, k))
         call combine(a(:, :, k), b(:, :, k), x, v(:, :, k), next)
         do i = 1, n
            x(1::2, i) = turns(1::2)*next(1::2, i) - turns(2::2)*next(2::2, i)
            x(2::2, i) = turns(1::2)*next(2::2, i) + turns(2::2)*next(1::2, i)
         end do
      end do
   end subroutine rotating_sweep

   !> y = x F' + v G'
   pure subroutine combine(f, g, x, v, y)
      real(dp), contiguous, intent(in) :: f(:, :), g(:, :), x(:, :), v(:, :)
      real(dp), contiguous, intent(out) :: y(:, :)
      integer :: i, j

      do i = 1, size(y, 2)
         y(:, i) = f(i, 1)*x(:, 1)
         do j = 2, size(x, 2)
            y(:, i) = y(:, i) + f(i, j)*x(:, j)
         end do
         do j = 1, size(v, 2)
            y(:, i) = y(:, i) + g(i, j)*v(:, j)
         end do
      end do
   end subroutine combine
end module recursions
