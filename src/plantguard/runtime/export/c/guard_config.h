/* What the proofs need of the compiler, and this filter's own names for the core's functions. */
#ifndef GUARD_CONFIG_H
#define GUARD_CONFIG_H

#include <float.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || \
    defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "Build the filter without -ffast-math or any of its parts: NaN has to fail every check."
#endif
#if DBL_MANT_DIG < 53 || DBL_MAX_EXP < 1024
#error "The filter needs a double of 64 bits."
#endif

typedef char constants_must_have_double_precision[sizeof 0.1 >= 8 ? 1 : -1];

/* A fused multiplication and addition would round differently from the library. */
#if defined(__GNUC__) && !defined(__clang__)
#if defined(__cplusplus) || !defined(__STRICT_ANSI__)
#pragma GCC optimize("fp-contract=off")
#endif
#else
#pragma STDC FP_CONTRACT OFF
#endif

#ifdef __cplusplus
#define restrict
#endif

/* NAMES */

#endif
