!> Explicit interfaces to the BLAS and LAPACK routines that the kernels call.
module lapack
   use, intrinsic :: iso_c_binding, only: dp => c_double
   implicit none(type, external)
   private
   public :: dp, dgebal, dgehrd, dgemm, dgemqrt, dgeqrt, dgesv, dgesvd, dlartg, dorghr, dormhr
   public :: dgemv, dgeqr2, dgerq2, dorg2r, dorgr2, dposv, drot, dsyrk, dtrsm, zgetrf

   interface
      subroutine dgebal(job, n, a, lda, ilo, ihi, factors, info)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: job
         integer, intent(in) :: n, lda
         real(dp), intent(inout) :: a(lda, n)
         integer, intent(out) :: ilo, ihi, info
         real(dp), intent(out) :: factors(n)
      end subroutine dgebal

      subroutine dgehrd(n, ilo, ihi, a, lda, tau, work, lwork, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: n, ilo, ihi, lda, lwork
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(out) :: tau(n), work(lwork)
         integer, intent(out) :: info
      end subroutine dgehrd

      subroutine dorghr(n, ilo, ihi, a, lda, tau, work, lwork, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: n, ilo, ihi, lda, lwork
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(in) :: tau(n)
         real(dp), intent(out) :: work(lwork)
         integer, intent(out) :: info
      end subroutine dorghr

      subroutine dormhr(side, trans, m, n, ilo, ihi, a, lda, tau, c, ldc, work, lwork, info)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: side, trans
         integer, intent(in) :: m, n, ilo, ihi, lda, ldc, lwork
         real(dp), intent(in) :: a(lda, ihi), tau(ihi)
         real(dp), intent(inout) :: c(ldc, n)
         real(dp), intent(out) :: work(lwork)
         integer, intent(out) :: info
      end subroutine dormhr

      subroutine dgemm(transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: transa, transb
         integer, intent(in) :: m, n, k, lda, ldb, ldc
         ! allow(assumed-size)
         real(dp), intent(in) :: alpha, beta, a(lda, *), b(ldb, *)
         real(dp), intent(inout) :: c(ldc, n)
      end subroutine dgemm

      subroutine dtrsm(side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: side, uplo, trans, diag
         integer, intent(in) :: m, n, lda, ldb
         ! allow(assumed-size)
         real(dp), intent(in) :: alpha, a(lda, *)
         real(dp), intent(inout) :: b(ldb, n)
      end subroutine dtrsm

      subroutine dgesv(n, nrhs, a, lda, pivots, b, ldb, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: n, nrhs, lda, ldb
         real(dp), intent(inout) :: a(lda, n), b(ldb, nrhs)
         integer, intent(out) :: pivots(n), info
      end subroutine dgesv

      subroutine zgetrf(m, n, a, lda, pivots, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, lda
         complex(dp), intent(inout) :: a(lda, n)
         integer, intent(out) :: pivots(n), info
      end subroutine zgetrf

      subroutine dgeqr2(m, n, a, lda, tau, work, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, lda
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(out) :: tau(min(m, n)), work(min(m, n))
         integer, intent(out) :: info
      end subroutine dgeqr2

      subroutine dgerq2(m, n, a, lda, tau, work, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, lda
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(out) :: tau(min(m, n)), work(min(m, n))
         integer, intent(out) :: info
      end subroutine dgerq2

      subroutine dorg2r(m, n, k, a, lda, tau, work, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, k, lda
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(in) :: tau(k)
         real(dp), intent(out) :: work(n)
         integer, intent(out) :: info
      end subroutine dorg2r

      subroutine dorgr2(m, n, k, a, lda, tau, work, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, k, lda
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(in) :: tau(k)
         real(dp), intent(out) :: work(n)
         integer, intent(out) :: info
      end subroutine dorgr2

      subroutine dposv(uplo, n, nrhs, a, lda, b, ldb, info)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: uplo
         integer, intent(in) :: n, nrhs, lda, ldb
         real(dp), intent(inout) :: a(lda, n), b(ldb, nrhs)
         integer, intent(out) :: info
      end subroutine dposv

      subroutine dgemqrt(side, trans, m, n, k, nb, v, ldv, t, ldt, c, ldc, work, info)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: side, trans
         integer, intent(in) :: m, n, k, nb, ldv, ldt, ldc
         real(dp), intent(in) :: v(ldv, k), t(ldt, k)
         ! allow(assumed-size)
         real(dp), intent(inout) :: c(ldc, *), work(*)
         integer, intent(out) :: info
      end subroutine dgemqrt

      subroutine dgemv(trans, m, n, alpha, a, lda, x, incx, beta, y, incy)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: trans
         integer, intent(in) :: m, n, lda, incx, incy
         ! allow(assumed-size)
         real(dp), intent(in) :: alpha, beta, a(lda, n), x(*)
         ! allow(assumed-size)
         real(dp), intent(inout) :: y(*)
      end subroutine dgemv

      subroutine dgeqrt(m, n, nb, a, lda, t, ldt, work, info)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: m, n, nb, lda, ldt
         real(dp), intent(inout) :: a(lda, n)
         real(dp), intent(out) :: t(ldt, n), work(nb*n)
         integer, intent(out) :: info
      end subroutine dgeqrt

      subroutine dgesvd(jobu, jobvt, m, n, a, lda, s, u, ldu, vt, ldvt, work, lwork, info)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: jobu, jobvt
         integer, intent(in) :: m, n, lda, ldu, ldvt, lwork
         real(dp), intent(inout) :: a(lda, n)
         ! allow(assumed-size)
         real(dp), intent(out) :: s(*), u(ldu, *), vt(ldvt, *), work(lwork)
         integer, intent(out) :: info
      end subroutine dgesvd

      subroutine dlartg(f, g, c, s, r)
         import :: dp
         implicit none(type, external)
         real(dp), intent(in) :: f, g
         real(dp), intent(out) :: c, s, r
      end subroutine dlartg

      subroutine drot(n, x, incx, y, incy, c, s)
         import :: dp
         implicit none(type, external)
         integer, intent(in) :: n, incx, incy
         ! allow(assumed-size)
         real(dp), intent(inout) :: x(*), y(*)
         real(dp), intent(in) :: c, s
      end subroutine drot

      subroutine dsyrk(uplo, trans, n, k, alpha, a, lda, beta, c, ldc)
         import :: dp
         implicit none(type, external)
         character(len=1), intent(in) :: uplo, trans
         integer, intent(in) :: n, k, lda, ldc
         ! allow(assumed-size)
         real(dp), intent(in) :: alpha, beta, a(lda, *)
         real(dp), intent(inout) :: c(ldc, n)
      end subroutine dsyrk
   end interface
end module lapack
