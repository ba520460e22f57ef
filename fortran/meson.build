numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())',
  check: true,
).stdout().strip()
f2py_include = run_command(
  py, '-c', 'import numpy.f2py; print(numpy.f2py.get_include())',
  check: true,
).stdout().strip()

wrapper = custom_target(
  'wrapper',
  input: 'signatures.pyf',
  output: '_compiledmodule.c',
  depend_files: 'structure.pyf',
  command: [py, '-m', 'numpy.f2py', '@INPUT@', '--quiet', '--build-dir', '@OUTDIR@'],
)

# NumPy may live inside the source tree, where meson refuses absolute paths to sources.
runtime = configure_file(
  output: 'fortranobject.c',
  command: [py, '-c', 'import shutil, sys; shutil.copy(*sys.argv[1:])',
            f2py_include / 'fortranobject.c', '@OUTPUT@'],
)

py.extension_module(
  '_compiled',
  wrapper,
  runtime,
  'lapack.f90',
  'balancing.f90',
  'compression.f90',
  'staircase.f90',
  'response.f90',
  'null_vectors.f90',
  'small_matrices.f90',
  'subspaces.f90',
  'recursions.f90',
  'minimax.f90',
  'monitor_bank.c',
  'monitor_estimator.c',
  'xerbla.f90',
  c_args: ['-I' + numpy_include, '-I' + f2py_include, '-fno-math-errno', '-ffp-contract=off', '-Wno-psabi'],
  fortran_args: ['-std=f2018', '-frecursive'],
  dependencies: [slicot, lapack, blas],
  link_language: 'fortran',
  # SLICOT and LAPACK must see our XERBLA.
  gnu_symbol_visibility: 'default',
  install: true,
  subdir: 'pyfditools/_kernels',
)
