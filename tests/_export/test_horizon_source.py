"""The optimiser of a horizon is to stay C99, so that firmware can share it with the core."""

from exported import run_tool
from support import ROOT

HOST = """
typedef double real;
typedef int whole;
typedef struct host host;
extern const real EPSILON, TINY;
real SQRT(real);
void fill(real*, real, whole), copy(real*, const real*, whole);
void add_multiple(real*, real, const real*, whole);
real dot(const real*, const real*, whole);
void add_product(real*, const real*, const real*, int, whole, whole, whole);
void guess_input(host*, whole, real*);
real advance_stage(host*, whole, const real*, real*, real*);
int linearise_path(host*, const real*, int);
const real* deviation_of(host*, whole, const real*);
#include "programme.h"
#include "descent.h"
int improve(descent* d, host* h) { return improve_plan(d, h, FEASIBLE); }
"""


def test_it_compiles_as_c(tmp_path):
    (tmp_path / "host.c").write_text(HOST)
    flags = "-std=c99", "-pedantic", "-Wall", "-Werror", f"-I{ROOT}/cpp/src/horizon/c"
    run_tool("cc", *flags, "-c", tmp_path / "host.c", "-o", tmp_path / "host.o")
    assert (tmp_path / "host.o").exists()
