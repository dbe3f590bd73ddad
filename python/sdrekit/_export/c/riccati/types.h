/* A Riccati equation, and the work on it. Matrices are stored row by row. */
typedef struct {
  /* B and the cross weight are transposed. In discrete time `a` is A - I. */
  real a[SQUARE];
  real b[WIDE];
  real q[SQUARE];
  real r[MB * MB];
  real cross_weight[WIDE];

  /* A candidate P, and what follows from it. */
  real p[SQUARE];
  real k[WIDE];
  real last_k[WIDE];
  real inverse_r[MB * MB];
  real curvatures[MB];
  real loop[SQUARE];
  real defect[SQUARE];

  /* The factors of an earlier loop, and the proof of its stability. */
  real sizes[NZ];
  real schur[SQUARE];
  real basis[SQUARE];
  real inverse_basis[SQUARE];
  real block_inverses[2 * NZ * (NZ + 2)];
  real proof[SQUARE];
  real proof_roots[NZ];
  real weights[NZ];
  real floors[NZ];
  real least_diagonal[NZ];
  real amplification;

  /* Workspace. */
  real first[SQUARE];
  real second[SQUARE];
  real wide[WIDE];
#if DISTURBANCES
  real joint_proof[SQUARE];
#endif

  int round;
  int idle_rounds;
  int last_row;
  int corrections_on_factors;
  int is_factored;
} solver;
