// The work in hand-vectorised C++: what the processor can do. simd.py builds and calls it.
#include <cmath>
#include <cstdint>

#if defined(__AVX512F__)
#include <immintrin.h>
constexpr int LANES = 16;
#else
constexpr int LANES = 8;
#endif
constexpr int HORIZON = 2000, GROUP = 4;
constexpr float CONTROL = 0.1f, TREATMENT = 0.5f, SCALE = 0.1f;
typedef float F __attribute__((vector_size(4 * LANES)));
typedef int32_t I __attribute__((vector_size(4 * LANES)));
typedef uint32_t U __attribute__((vector_size(4 * LANES)));

static float widths[HORIZON + 1];
static inline F max(F a, F b) { return a > b ? a : b; }
static inline F min(F a, F b) { return a < b ? a : b; }
static inline F uniform(U bits) { return __builtin_convertvector((I)(bits >> 8), F) * 0x1p-24f; }

#if defined(__AVX512F__)
static inline F root(F x) { return _mm512_sqrt_ps(x); }
static inline F width(F n) { return _mm512_i32gather_ps(_mm512_cvtps_epi32(n), widths, 4); }
#else
static inline F root(F x) { for (int i = 0; i < LANES; i++) x[i] = sqrtf(x[i]); return x; }
static inline F width(F n) { for (int i = 0; i < LANES; i++) n[i] = widths[(int)n[i]]; return n; }
#endif

static inline void threefry(U &x0, U &x1) {
  const uint32_t key[3] = {1, 2, 1 ^ 2 ^ 0x1BD11BDA};
  const int turn[8] = {13, 15, 26, 6, 17, 29, 16, 24};
  x0 += key[0], x1 += key[1];
#pragma GCC unroll 20
  for (int r = 0; r < 20; r++) {
    x0 += x1;
    x1 = (x1 << turn[r % 8] | x1 >> (32 - turn[r % 8])) ^ x0;
    if (r % 4 == 3) x0 += key[(r / 4 + 1) % 3], x1 += key[(r / 4 + 2) % 3] + r / 4 + 1;
  }
}

struct Runs { F n0, n1, m0, m1, q0, q1, loss, error; };

static inline void step(Runs &s, U round, U run) {
  const F zero = {}, one = zero + 1, half = zero + 0.5f;
  threefry(round, run);
  F w0 = width(s.n0), sd0 = root(s.q0 / max(s.n0, one));
  F w1 = width(s.n1), sd1 = root(s.q1 / max(s.n1, one));
  F l0 = max(sd0 - 1.7f * w0, zero), u0 = min(sd0 + 4.2f * w0, half);
  F l1 = max(sd1 - 1.7f * w1, zero), u1 = min(sd1 + 4.2f * w1, half);
  F p = min(max(half, l1 / (u0 + l1)), u1 / (l0 + u1));
  F miss = (1 - p) * (s.m1 - TREATMENT) + p * (s.m0 - CONTROL);
  F noise = TREATMENT * (1 - TREATMENT) * (1 - p) + CONTROL * (1 - CONTROL) * p;
  s.loss += (noise + miss * miss) / (p * (1 - p));
  F a = uniform(round) < p ? one : zero, b = 1 - a;
  F y = uniform(run) < a * TREATMENT + b * CONTROL ? one : zero;
  F residual = y - a * s.m1 - b * s.m0, move = residual / (a * s.n1 + b * s.n0 + 1);
  F square = residual * (residual - move);
  s.error += residual / (p - b) + s.m1 - s.m0 - (TREATMENT - CONTROL);
  s.n1 += a, s.m1 += a * move, s.q1 += a * square;
  s.n0 += b, s.m0 += b * move, s.q0 += b * square;
}

extern "C" void simulate(uint32_t offset, int runs, float *losses, float *errors) {
  for (int n = 0; n <= HORIZON; n++)
    widths[n] = n < 2 ? 1e9 : SCALE * sqrt((log(log(2. * n)) + 0.72 * log(5.2 / 0.05)) / n);
  U lane;
  for (int i = 0; i < LANES; i++) lane[i] = offset + i;
#pragma omp parallel for
  for (int first = 0; first < runs; first += LANES * GROUP) {
    Runs group[GROUP] = {};
    for (uint32_t t = 0; t < HORIZON; t++)
#pragma GCC unroll 4
      for (int g = 0; g < GROUP; g++) step(group[g], U{} + t, lane + first + g * LANES);
    for (int i = 0; i < LANES * GROUP; i++) {
      losses[first + i] = group[i / LANES].loss[i % LANES];
      errors[first + i] = group[i / LANES].error[i % LANES];
    }
  }
}
