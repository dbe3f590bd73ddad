/* ---- What the planner needs of its host ----
 *
 * The planner is C99 that the core and the firmware both compile. A stage has the vector
 * z = (x, integrators, u), in a column that may be padded with zeros to a stride. The host defines
 * `real`, `whole`, `host`, EPSILON, ABS, SQRT and BY_PRECISION, and these functions.
 *
 * Arithmetic
 *   larger(a, b), wrapped(angle)
 *   scrambled(k)                     entry k of a fixed sequence in [-1, 1]
 *   fill, copy, add_multiple, dot    on whole columns
 *   add_columns(out, a, b, transposes, stride, columns, depth)
 *                                    out += AB, or AB' where that is symmetric
 *   unpack(square, stored, block), diagonal_place(j, stride)
 *                                    read a Hessian as the host stores it
 * Work
 *   may_work(h, piece)               whether a piece may start
 * Stages
 *   shorten_stages(h, count)         leaves out those after so many, until it is called again
 *   advance_stage(h, k, z, next, g)  writes the next state and the constraints; returns the cost
 *   linearise_path(h, z, costates, multipliers)
 *                                    fills the programme's derivatives, and returns whether the
 *                                    curvatures are among them, which null costates rule out
 *   add_curvature(h, k, is_convex, square)
 *                                    adds that of a stage, or only its positive diagonal
 *   find_scales(h, z)                fills the descent's scales
 *   relieve_first_stage(h, z, next_input, is_active)
 *                                    eases the constraints at the end of a short first stage
 * The integrator
 *   fit_integrator(h, z, columns, least_substeps), substeps_of(h), is_implicit(h)
 *   add_stage_error(h, k, z, spread, error)
 *                                    takes a stage again with finer substeps
 *   predict_state(h, z, start, length)
 *                                    returns the model's own x after a time
 * The target
 *   target_of(h, k), feedforward_of(h, k)
 *   deviation_of(h, k, z)            returns z less its target
 *   state_weights(h)                 returns the matrix with Q and the integrators' weight
 *   solve_sdre(h, k, deviation, gain)
 *                                    returns P and writes the gain row by row, or returns null */

/* The pieces of work. */
enum {
  ROLL_OUT,    /* of a start, which an iteration is to follow */
  ITERATION,   /* its linearisation, and all else but the next two */
  RECURSION,   /* a round of the quadratic programme */
  TRIAL,       /* a roll-out of the line search */
  BRIEF_CHECK, /* of the integrator, at two stages */
  WHOLE_CHECK
};

typedef struct {
  real of_states; /* the largest of any stage, beside the spread */
  real of_cost;   /* the sum over the stages */
} stage_error;

static real smaller(real a, real b) { return a < b ? a : b; }
static int is_number(real a) { return 0 * a == 0; }

/* As `copy`, for any count. */
static void copy_entries(real* out, const real* in, whole count) {
  for (whole i = 0; i < count; ++i) out[i] = in[i];
}
