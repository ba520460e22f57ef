project(
  'pyfditools',
  'c',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

remedy = 'On Debian or Ubuntu, run: sudo apt-get install gfortran libslicot-dev libopenblas-dev pkg-config'

if not add_languages('fortran', native: false, required: false)
  error('pyfditools needs a Fortran compiler. ' + remedy)
endif
fc = meson.get_compiler('fortran')

slicot = fc.find_library('slicot', required: false)
if not slicot.found()
  error('pyfditools needs the SLICOT library. ' + remedy)
endif

lapack = dependency('lapack', required: false)
blas = dependency('blas', required: false)
if not (lapack.found() and blas.found())
  error('pyfditools needs BLAS and LAPACK. ' + remedy)
endif

py = import('python').find_installation(pure: false)

subdir('fortran')

install_subdir(
  'src/pyfditools',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
)
