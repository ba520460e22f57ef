!> The powers of two that balance [A B; C D]. systems/balancing.py says what they are for.
module balancing
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dgebal, dp, dposv
   implicit none(type, external)
   private
   public :: balancing_exponents, balancing_votes

   ! The logarithm of 0.
   real(dp), parameter :: absent = -1e4_dp
   ! Keeps the normal equations of the fit definite, and is too weak to bias it.
   real(dp), parameter :: ridge = 1e-9_dp
   ! Entries are capped at this, so that sums of their squares stay finite.
   real(dp), parameter :: largest = 1e100_dp
   ! An entry so many octaves below the largest of both its row and its column is rounding,
   real(dp), parameter :: rounding = log(1e-14_dp)/log(2.0_dp)
   ! and one this far below may be the rounding of a computed model.
   real(dp), parameter :: doubtful = log(1e-9_dp)/log(2.0_dp)
   ! The weight of such an entry in the fit: it sets only scales that no other entry determines.
   real(dp), parameter :: doubtful_vote = 1e-6_dp
   ! Entries that stay so many octaves below the fit show that they are graded, as after sampling.
   real(dp), parameter :: outlier = 8
   ! Their weights then fade, from so many octaves below the peaks of their rows and columns.
   real(dp), parameter :: fading = 4
   ! The pull of B and C on the states. At full strength they inflate A, and so time, without limit.
   real(dp), parameter :: pull = 2.0_dp**(-8)
   ! The most rounds of the fit, and the most sweeps of Osborne's and of Sinkhorn's iteration.
   integer, parameter :: fits = 8, osborne_sweeps = 6, sinkhorn_sweeps = 40

   !> One matrix in the fit. Row i stands for the unknown `node(i)`, and for time if it is `timed`.
   type :: term
      real(dp), allocatable :: logs(:, :), fitted(:, :), vote(:, :), weight(:, :)
      integer :: timed
   end type term

   !> The squared entries, and the exponents by which they have been scaled.
   type :: squares
      real(dp), allocatable :: values(:, :), rows(:), columns(:)
      integer :: n
   end type squares

contains

   elemental real(dp) function octaves(x)
      real(dp), intent(in) :: x

      octaves = absent
      if (x > 0) octaves = log(x)/log(2.0_dp)
   end function octaves

   !> With a tie going to the even number. The clamp keeps anything at all within an integer.
   elemental real(dp) function whole(x)
      real(dp), intent(in) :: x

      whole = 0
      if (abs(x) < -absent) whole = anint(x)
      if (abs(abs(x - whole) - 0.5_dp) < tiny(x)) whole = 2*anint(x/2)
   end function whole

   !> How many octaves each entry lies above the smaller of the peaks of its row and its column.
   pure function prominence(logs) result(above)
      real(dp), intent(in) :: logs(:, :)
      real(dp), allocatable :: above(:, :)
      real(dp) :: peaks(size(logs, 1))
      integer :: j

      peaks = absent
      do j = 1, size(logs, 2)
         peaks = max(peaks, logs(:, j))
      end do
      above = logs
      do j = 1, size(logs, 2)
         above(:, j) = logs(:, j) - min(peaks, maxval(logs(:, j)))
      end do
   end function prominence

   !> The weight of each entry in a fit, for each of several matrices.
   subroutine balancing_votes(h, w, pages, logs, vote) bind(c)
      integer(c_int), intent(in) :: h, w, pages
      real(dp), intent(in) :: logs(h, w, pages)
      real(dp), intent(out) :: vote(h, w, pages)
      integer :: k

      do k = 1, pages
         associate (v => vote(:, :, k))
            v = prominence(logs(:, :, k))
            v = merge(1.0_dp, merge(doubtful_vote, 0.0_dp, v > rounding), v > doubtful)
            where (logs(:, :, k) <= absent) v = 0
         end associate
      end do
   end subroutine balancing_votes

   !> In an algebraic equation E may hold nothing but rounding. Only A can show that it does.
   subroutine cast_votes(terms)
      type(term), intent(inout) :: terms(:)
      real(dp), allocatable :: both(:, :)
      integer :: k, n

      do k = 1, size(terms)
         associate (t => terms(k))
            call balancing_votes(size(t%logs, 1), size(t%logs, 2), 1, t%fitted, t%vote)
         end associate
      end do
      if (size(terms) == 1) return
      n = size(terms(2)%logs, 1)
      associate (a => terms(1)%fitted(:n, :n), e => terms(2)%fitted)
         both = max(e, merge(a - maxval(a) + maxval(e), absent, a > absent))
         where (e - both + prominence(both) <= rounding) terms(2)%vote = 0
      end associate
   end subroutine cast_votes

   !> For the residuals logs(i, j) - potential(node(i)) + potential(j) - time, in the timed rows.
   pure subroutine add_equations(t, node, normal, right)
      type(term), intent(in) :: t
      integer, intent(in) :: node(:)
      real(dp), intent(inout) :: normal(:, :), right(:)
      real(dp), dimension(size(t%logs, 1)) :: w, x, weights, sums
      integer :: i, j, last, r

      last = size(right)
      weights = 0
      sums = 0
      ! Only the sum of normal(r, j) and normal(j, r) counts, so each column stays in itself.
      do j = 1, size(t%logs, 2)
         w = t%weight(:, j)
         x = w*t%logs(:, j)
         weights = weights + w
         sums = sums + x
         do i = 1, size(w)
            normal(node(i), j) = normal(node(i), j) - w(i)
         end do
         normal(j, j) = normal(j, j) + sum(w)/2
         normal(last, j) = normal(last, j) - sum(w(:t%timed))
         right(j) = right(j) - sum(x)
      end do
      do i = 1, size(weights)
         r = node(i)
         normal(r, r) = normal(r, r) + weights(i)/2
         right(r) = right(r) + sums(i)
         if (i <= t%timed) normal(last, r) = normal(last, r) + weights(i)
      end do
      normal(last, last) = normal(last, last) + sum(weights(:t%timed))/2
      right(last) = right(last) + sum(sums(:t%timed))
   end subroutine add_equations

   !> The exponents that bring the entries closest to 1. With E = I, a state has just one.
   subroutine fit_logarithms(terms, n, rows, columns, time)
      type(term), intent(inout) :: terms(:)
      integer, intent(in) :: n
      real(dp), intent(out) :: rows(:), columns(:), time
      real(dp), allocatable :: normal(:, :), potential(:), previous(:), shift(:)
      type(term) :: before(size(terms))
      integer :: node(size(rows)), i, info, k, last, round
      logical :: settled

      node = [(size(columns) + i, i=1, size(rows))]
      if (size(terms) == 1) node = [(merge(i, node(i) - n, i <= n), i=1, size(rows))]
      last = size(columns) + size(rows) - merge(n, 0, size(terms) == 1) + 1
      allocate (normal(last, last), potential(last), source=0.0_dp)
      call cast_votes(terms)
      do k = 1, size(terms)
         terms(k)%weight = terms(k)%vote
      end do
      do round = 1, fits
         previous = potential
         normal = 0
         potential = 0
         do k = 1, size(terms)
            call add_equations(terms(k), node, normal, potential)
         end do
         normal = normal + transpose(normal)
         ! The ridge keeps the given units wherever the entries leave a choice.
         do i = 1, last
            normal(i, i) = normal(i, i) + ridge
         end do
         call dposv("L", last, 1, normal, last, potential, last, info)

         ! Votes are cast again in the new units, which the given ones no longer distort.
         do k = 1, size(terms)
            associate (t => terms(k))
               shift = potential(node(:size(t%logs, 1)))
               shift(:t%timed) = shift(:t%timed) + potential(last)
               do i = 1, size(t%logs, 2)
                  where (t%logs(:, i) > absent) t%fitted(:, i) = t%logs(:, i) + potential(i) - shift
               end do
               before(k)%vote = t%vote
            end associate
         end do
         call cast_votes(terms)
         settled = .true.
         do k = 1, size(terms)
            associate (t => terms(k))
               settled = settled .and. all(abs(t%vote - before(k)%vote) < tiny(time)) .and. &
                         sum(max(-t%fitted - outlier, 0.0_dp)**2, t%vote >= 1) <= size(t%logs, 1)
            end associate
         end do
         if (settled .or. maxval(abs(potential - previous)) < 0.5_dp) exit
         do k = 1, size(terms)
            associate (t => terms(k))
               t%weight = prominence(t%fitted) + fading
               where (t%weight < 0)
                  t%weight = 4**t%weight
               else where
                  t%weight = 1
               end where
               t%weight = min(t%vote, t%weight + doubtful_vote)
            end associate
         end do
      end do
      potential = whole(potential)
      rows = -potential(node)
      columns = potential(:size(columns))
      time = potential(last)
   end subroutine fit_logarithms

   !> The exponent that brings a row or column with this sum of squares to unit norm.
   elemental real(dp) function inverse_norm(total)
      real(dp), intent(in) :: total

      inverse_norm = 0
      if (total > 0) inverse_norm = -octaves(total)/2
   end function inverse_norm

   !> The intrinsic SUM would stride through memory.
   pure function row_sums(x) result(totals)
      real(dp), intent(in) :: x(:, :)
      real(dp) :: totals(size(x, 1))
      integer :: j

      totals = 0
      do j = 1, size(x, 2)
         totals = totals + x(:, j)
      end do
   end function row_sums

   !> From the row `first` on.
   pure subroutine scale_rows(s, first, exponents)
      type(squares), intent(inout) :: s
      integer, intent(in) :: first
      real(dp), intent(in) :: exponents(:)
      real(dp) :: factors(size(exponents))
      integer :: j, last

      last = first + size(exponents) - 1
      factors = 4**exponents
      do j = 1, size(s%columns)
         s%values(first:last, j) = s%values(first:last, j)*factors
      end do
      s%rows(first:last) = s%rows(first:last) + exponents
   end subroutine scale_rows

   pure subroutine scale_columns(s, first, exponents)
      type(squares), intent(inout) :: s
      integer, intent(in) :: first
      real(dp), intent(in) :: exponents(:)
      integer :: j

      do j = first, first + size(exponents) - 1
         s%values(:, j) = s%values(:, j)*4**exponents(j - first + 1)
         s%columns(j) = s%columns(j) + exponents(j - first + 1)
      end do
   end subroutine scale_columns

   !> One pass, in which inputs that reach no state have no say in the scale of the outputs.
   pure subroutine normalize_signals(s)
      type(squares), intent(inout) :: s
      real(dp) :: totals(size(s%rows) - s%n)
      integer :: j, n

      n = s%n
      call scale_columns(s, n + 1, inverse_norm(sum(s%values(:n, n + 1:), 1)))
      totals = 0
      do j = 1, size(s%columns)
         if (j <= n .or. any(s%values(:n, j) > 0)) totals = totals + s%values(n + 1:, j)
      end do
      call scale_rows(s, n + 1, inverse_norm(totals))
      call scale_columns(s, n + 1, inverse_norm(sum(s%values(:, n + 1:), 1)))
   end subroutine normalize_signals

   !> Osborne's iteration (LAPACK's DGEBAL), with all inputs and outputs as one more node.
   !> A chain of integrators could shrink forever, so time has a floor.
   subroutine even_out_standard(s, least, time)
      type(squares), intent(inout) :: s
      real(dp), intent(in) :: least
      real(dp), intent(out) :: time
      real(dp), allocatable :: border(:, :)
      real(dp) :: exponents(s%n), factors(s%n + 1), speed, step
      integer :: high, info, low, n, sweep, sweeps

      n = s%n
      time = 0
      allocate (border(n + 1, n + 1))
      sweeps = osborne_sweeps*(1 - int(least))  ! time falls by part of an octave in each
      do sweep = 1, sweeps
         speed = max(maxval(sum(s%values(:n, :n), 1)), maxval(row_sums(s%values(:n, :n))))
         if (speed > 0) then
            step = max(whole(octaves(speed)/2), least - time)
            call scale_rows(s, 1, spread(-step, 1, n))
            time = time + step
         end if
         call normalize_signals(s)
         if (sweep == sweeps .or. n == 0) exit
         border(:n, :n) = sqrt(s%values(:n, :n))
         border(:n, n + 1) = sqrt(pull*sum(s%values(:n, n + 1:), 2))
         border(n + 1, :) = [sqrt(pull*sum(s%values(n + 1:, :n), 1)), 0.0_dp]
         if (.not. all(border <= huge(time))) exit  ! DGEBAL would print a complaint
         call dgebal("S", n + 1, border, n + 1, low, high, factors, info)
         exponents = exponent(factors(:n)) - exponent(factors(n + 1))
         if (all(abs(exponents) < 0.5_dp)) exit
         call scale_rows(s, 1, -exponents)
         call scale_columns(s, 1, exponents)
      end do
      s%rows(:n) = -s%columns(:n)
   end subroutine even_out_standard

   !> Sinkhorn's iteration on |A|^2 + |E|^2, after Lemonnier and Van Dooren.
   !> B and C weigh in with their mean, so that they keep hold of states that A does not.
   pure subroutine even_out_descriptor(s)
      type(squares), intent(inout) :: s
      real(dp) :: step(s%n)
      integer :: m, n, p, sweep

      n = s%n
      m = max(size(s%columns) - n, 1)
      p = max(size(s%rows) - n, 1)
      do sweep = 1, sinkhorn_sweeps
         call normalize_signals(s)
         step = inverse_norm(row_sums(s%values(:n, :n)) + row_sums(s%values(:n, n + 1:))/m)
         call scale_rows(s, 1, step)
         step = inverse_norm(sum(s%values(:n, :n), 1) + sum(s%values(n + 1:, :n), 1)/p)
         call scale_columns(s, 1, step)
         if (maxval(step) - minval(step) < 0.25_dp) exit
      end do
      call normalize_signals(s)
   end subroutine even_out_descriptor

   pure function scaled(x, rows, columns) result(y)
      real(dp), intent(in) :: x(:, :), rows(:), columns(:)
      real(dp), allocatable :: y(:, :)
      integer :: shifts(size(rows)), j

      allocate (y, mold=x)
      shifts = nint(rows)
      do j = 1, size(x, 2)
         y(:, j) = scale(x(:, j), shifts + nint(columns(j)))
      end do
   end function scaled

   !> `entries` and `e` hold moduli, and k is 0 for E = I and otherwise n. The last of the `rows` is
   !> the exponent of time, which is kept above `slowest` if that is below the fitted one.
   subroutine balancing_exponents(h, w, n, k, entries, e, slowest, rows, columns) bind(c)
      integer(c_int), intent(in) :: h, w, n, k
      real(dp), intent(in) :: entries(h, w), e(k, k), slowest
      real(dp), intent(out) :: rows(h + 1), columns(w)
      type(term) :: terms(merge(2, 1, k > 0))
      type(squares) :: s
      real(dp) :: more, time
      integer :: i

      terms(1)%logs = octaves(entries)
      if (k > 0) terms(size(terms))%logs = octaves(e)
      do i = 1, size(terms)
         terms(i)%fitted = terms(i)%logs
         terms(i)%vote = terms(i)%logs
         terms(i)%timed = merge(n, 0, i == 1)
      end do
      call fit_logarithms(terms, n, rows(:h), columns, time)

      s%n = n
      allocate (s%rows(h), s%columns(w), source=0.0_dp)
      s%values = scaled(entries, rows(:h) - [(merge(time, 0.0_dp, i <= n), i=1, h)], columns)
      where (prominence(octaves(s%values)) <= rounding + octaves(100.0_dp)) s%values = 0
      s%values = min(s%values, largest)**2
      more = 0
      if (k > 0) then
         s%values(:n, :n) = s%values(:n, :n) + min(scaled(e, rows(:n), columns(:n)), largest)**2
         call even_out_descriptor(s)
      else
         call even_out_standard(s, min(slowest - time, 0.0_dp), more)
      end if
      rows = whole([rows(:h) + s%rows, time + more])
      columns = whole(columns + s%columns)
   end subroutine balancing_exponents

end module balancing
