!> Replaces the XERBLA of LAPACK and SLICOT, which prints and may end the process.
module silence
   use, intrinsic :: iso_c_binding, only: c_ptr
   implicit none(type, external)
   private
   public :: xerbla

contains

   !> Do nothing: the routine that complains also sets INFO, and every INFO is checked.
   subroutine xerbla(routine, argument) bind(c, name="xerbla_")
      type(c_ptr), value, intent(in) :: routine, argument
   end subroutine xerbla
end module silence
