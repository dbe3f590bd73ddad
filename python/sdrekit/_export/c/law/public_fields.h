/* These may be read. u = feedforward - gain * (x - target, integral), within the limits. */
real gain[M * NZ];
real target[N];
real feedforward[M];
real integral[NI + 1];
real parameters[PARAMETERS + 1];
#if BOUNDED
/* The work of the last step. */
int32_t work;
#endif
#if OBSERVED
/* The code that the last step would have had from the controller alone. */
int control_status;
#endif
