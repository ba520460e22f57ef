!> The sample loop of a monitor: a bank of filters, and the evaluation of their residuals.
module monitor
   use, intrinsic :: iso_c_binding, only: c_int
   use lapack, only: dp
   implicit none(type, external)
   private
   public :: monitor_samples

   integer, parameter :: narendra = 0, sliding_rms = 1
   integer, parameter :: valid = 0, settling = 1, missing = 2
   ! Instruments report an overload as 9.9e37.
   real(dp), parameter :: overload = 1e37_dp

contains

   !> Take in the norm of a residual. The memory holds the level, a sum, a position and a window.
   pure subroutine evaluate(method, weights, norm, memory)
      integer, intent(in) :: method
      real(dp), intent(in) :: weights(3), norm
      real(dp), intent(inout) :: memory(:)
      integer :: i, window

      associate (level => memory(1), total => memory(2), position => memory(3), old => memory(4:))
         select case (method)
         case (narendra)
            level = weights(1)*norm + weights(2)*total
            total = weights(3)*total + norm
         case (sliding_rms)
            ! The last window is held as sums of its tails, so that nothing is ever subtracted.
            window = size(old) - 1
            i = nint(position) + 1
            old(i) = norm**2
            total = total + norm**2
            level = sqrt((total + old(i + 1))/window)
            position = modulo(i, window)
            if (i == window) then
               do i = window - 1, 1, -1
                  old(i) = old(i) + old(i + 1)
               end do
               total = 0
            end if
         case default
            level = level + norm - weights(1)
            if (level < 0) level = 0
         end select
      end associate
   end subroutine evaluate

   !> Filter f owns the rows starts(f) + 1 to starts(f + 1) of x: its states, then its residuals.
   !> `a` holds [A; C] of each filter in these rows, and `b` holds [B; D]. The rows are padded to a
   !> multiple of 8, so that a strip of them stays in registers.
   !> `clock` is the step within the period, and the number of samples still to settle.
   subroutine monitor_samples(period, rows, m, filters, n, outputs, samples, depth, a, b, &
                              starts, orders, used, due, method, weights, recovery, offset, v, &
                              x, held, memory, clock, residuals, levels, status) bind(c)
      integer(c_int), intent(in) :: period, rows, m, filters, n, outputs, samples, depth
      real(dp), intent(in) :: a(rows, n, period), b(rows, m, period)
      integer(c_int), intent(in) :: starts(filters + 1), orders(filters)
      integer(c_int), intent(in) :: used(m, period), due(filters, period), method, recovery
      real(dp), intent(in) :: weights(3, filters), offset(m), v(m, samples)
      real(dp), intent(inout) :: x(rows), held(m), memory(depth, filters)
      integer(c_int), intent(inout) :: clock(2)
      real(dp), intent(out) :: residuals(outputs, samples), levels(filters, samples)
      integer(c_int), intent(out) :: status(samples)
      real(dp) :: next(rows), strip(8), squares, total
      integer :: done, f, first, i, j, k, t

      do t = 1, samples
         k = clock(1) + 1
         status(t) = merge(settling, valid, clock(2) > 0)
         clock = [modulo(k, period), max(clock(2) - 1, 0)]
         do j = 1, m
            if (used(j, k) == 0) cycle
            if (abs(v(j, t)) <= overload) then
               held(j) = v(j, t) - offset(j)
            else
               status(t) = missing
               clock(2) = max(clock(2), recovery)
            end if
         end do
         do i = 1, rows, 8
            strip = 0
            do j = 1, m
               strip = strip + b(i:i + 7, j, k)*held(j)
            end do
            next(i:i + 7) = strip
         end do

         done = 0
         do f = 1, filters
            first = starts(f)
            squares = 0
            do i = first + 1, starts(f + 1)
               total = next(i)
               !GCC$ novector
               do j = 1, orders(f)
                  total = total + a(i, j, k)*x(first + j)
               end do
               next(i) = total
               if (i > first + orders(f)) then
                  done = done + 1
                  residuals(done, t) = total
                  squares = squares + total**2
               end if
            end do
            if (status(t) == valid .and. due(f, k) /= 0) then
               call evaluate(method, weights(:, f), sqrt(squares), memory(:, f))
            end if
            levels(f, t) = memory(1, f)
         end do
         x = next
      end do
   end subroutine monitor_samples

end module monitor
