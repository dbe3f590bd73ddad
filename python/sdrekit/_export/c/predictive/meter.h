/* ---- What each piece of a bounded step may cost ---- */

/* The points at which the integrator evaluates f in one stage, or in the check of one. */
static int32_t count_points(const context* c, int piece) {
  const int substeps = substeps_of(c), is_check = piece >= BRIEF_CHECK;
  return methods[is_implicit(c)].points *
         (is_check ? (3 + is_implicit(c)) * substeps + 1 : substeps);
}

/* Newton's method is charged as it goes, and counts here with `newton` for each point. */
static int32_t work_of(const context* c, int piece, int32_t newton) {
  const int32_t points = count_points(c, piece), extra = is_implicit(c) * newton;
  if (piece == RECURSION) return WORK_OF_RECURSION;
  if (piece == ITERATION) {
    const int32_t point = WORK_OF_POINT_SLOPES + is_implicit(c) * WORK_OF_IMPLICIT_SLOPES + extra;
    return WORK_OF_ITERATION + HORIZON * points * point;
  }
  const int32_t stage = WORK_OF_STAGE + points * (WORK_OF_POINT + extra);
  if (piece >= BRIEF_CHECK)
    return IS_MAP ? 0 : (piece == BRIEF_CHECK ? 2 : HORIZON) * (stage + 2 * WORK_OF_STAGE);
  return (piece == TRIAL ? WORK_OF_TRIAL : WORK_OF_START) + HORIZON * stage;
}

/* A piece is in vain without those that follow it in their list, up to the check. */
static int32_t work_from(const context* c, int piece) {
  int32_t work = work_of(c, piece == BRIEF_CHECK ? BRIEF_CHECK : WHOLE_CHECK, WORK_OF_NEWTON);
  for (; piece <= TRIAL; ++piece) work += work_of(c, piece, WORK_OF_NEWTON);
  return work;
}

static int may_work(context* c, int piece) {
  if (c->is_preparing) c->work_left = INT32_MAX;
  return c->is_preparing || (c->work_left >= work_from(c, piece) && spend(c, work_of(c, piece, 0)));
}

/* Half of what would be left after a piece, its sequel and the rounds of a hard programme. */
static int32_t spare_work(const context* c, int piece) {
  if (c->is_preparing) return INT32_MAX;
  const int32_t left = c->work_left - work_from(c, piece) - WORK_OF_HARD_PROGRAMME;
  return left > 0 ? left / 2 : 0;
}

/* As `find_gain`, with the solver's job in between, in at most so much work. */
static int find_gain_within(context* c, const real* error, int32_t allowed) {
  const int32_t before = c->work_left;
  int best = FAILED;
  c->work_left = allowed;
  c->has_no_solution = 0;
  for (int round = 0; round < 8 && best != ACCURATE && !c->has_no_solution; ++round) {
    if (c->work_left < WORK_OF_FREEZING + WORK_OF_SOLVE) break;
    const int result = find_gain(c, error);
    if (result != FAILED) best = result;
    catch_up(c);
  }
  c->work_left = c->is_preparing ? INT32_MAX : before - (allowed - c->work_left);
  return best;
}
