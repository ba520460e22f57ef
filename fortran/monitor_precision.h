/* The numbers in which Python runs the sample loops that it also exports. */
#include <float.h>
#include <math.h>

typedef double real;
#define SQRT sqrt
#define CBRT cbrt
#define LOG log
#define EPSILON DBL_EPSILON
#define LARGEST 1e150
