"""Small random NumPy programs, with views, updates in place, truth values, integers and memory."""

import bisect
import math
import random
import re

import numpy as np

THRESHOLDS = (-2.0, 0.0, 0.5, 1.0, 30.0)

# Each capital letter between braces is replaced by one of its own lines:
# S a number, V a vector, M a matrix, C a condition, K a vector of them, I an integer, and
# W a vector that can be written to. U may be NaN, and Z a zero of either sign. L is a threshold,
# N a constant and J an index.
LEAVES = {
    "S": "x[{J}]; x[{J}]; a; b; t; k; v[{J}]; w[{J}]; float(x[{J}]); {N}; m[{J}, {J}]; FIXED[{J}]",
    "V": "x; x; v; w; FIXED; m[{J}]; m[:, {J}]; x[::-1]; p",
    "M": "m; m.T; TABLE; np.eye(3)",
    "C": """(x[{J}] > {L}); (x[{J}] <= {L}); (t < {L}); (k >= {L}); (x[{J}] == {L}); c;
        (FIXED[{J}] > 0)""",
    "K": "(x > {L}); (x < {L}); (x != {L}); (FIXED > 0); mask",
    "I": "2; -1; np.int64(3); SMALL[{J}].item(); (1 * {C}); COUNTS[{J}]",
    "W": """v; w; v[::-1]; m[{J}]; m[:, {J}]; m.T[{J}]; m.ravel()[::4]; m.reshape(9)[3:6];
        m.T.reshape(9)[:3]; np.flip(w); np.array_split(m, 3)[1][0]; np.asarray(v); np.array(v);
        np.moveaxis(m, 0, 1)[2]; np.ascontiguousarray(m[:, 0]); v.astype(float); np.real(w);
        v.astype(float, copy=False); np.einsum('ii->i', m); np.atleast_2d(w)[0]; m[[0, 1, 2], 1];
        np.rot90(m)[0]; np.asarray(w, dtype=float); np.ravel(v); m.flatten()[:3]""",
    "L": "; ".join(map(repr, THRESHOLDS)),
    "N": "0; 0.0; -0.0; 1; 2; 0.5; -1.5; 0.1; np.float64(3); True",
    "J": "0; 1; 2",
}
BRANCHES = {
    "S": """({S} + {S}); ({S} - {S}); ({S} * {S}); ({S} * {C}); (-1.0 * {S});
        ({S} / (1 + {S} ** 2)); np.sin(1.0 * {S}); math.tanh({S}); abs({S}); np.sign(1.0 * {S});
        min({S}, {S}); max({S}, {S}); max({U}, {S}); min({S}, {U}); np.fmax({U}, {S});
        np.fmin({S}, {U}); np.nan_to_num({U}, posinf=9, neginf=-9); np.where({C}, {S}, {S});
        np.where(np.isnan({U}), {S}, 1.0); np.where({U} > 0.25, 1.0, {S}); (x[{J}] // 0.1);
        (x[{J}] % 0.1); (x[{J}] % -0.75); np.fmod(x[{J}], 0.3); math.remainder(t, 0.2);
        math.copysign({S}, {Z}); np.copysign(1.5, {Z}); np.arctan2({Z}, -1.0);
        np.heaviside({Z}, 0.5); np.interp({S}, [-2, 0, 1, 30], BYTES);
        np.interp(x[{J}], BYTES[:3], {V}, left=-4); {V}.sum(); np.max({V}); {V}.min(initial=0.5);
        np.mean({V}); ({V} @ {V}); {V}.dot({K}); np.linalg.norm({V}); np.linalg.det({M});
        np.trace({M}); {K}.mean(); float({C}); (0.5 * {I}); {V}.tolist()[{J}]; {V}.item({J});
        np.clip({S}, -1, 30); np.polyval(COUNTS, {S}); sum({V});
        (2.0 if isinstance({S}, float) else 3.0); (2.0 if type(k) is float else 3.0);
        np.rint(x[{J}]); ({S} * np.float32(0.5)); (SMALL[{J}] * {C} - 1.5); np.prod({V}, axis=0)""",
    "U": """np.sqrt(x[{J}]); np.log(x[{J}] + 2); (0 * np.sqrt(x[{J}]));
        (np.eye(3) @ np.sqrt(x))[{J}]; (x[0] / x[1])""",
    "Z": """x[{J}]; (-x[{J}]); (0 - x[{J}]); (x[{J}] * 0); (-x[0] - x[1]); (x[0] - x[1]);
        (-x[{J}] + 0); (-1 * {C}); (-1.0 * {C}); np.rint(x[{J}]); (np.eye(3) * x)[0, {J}]; {N};
        (x[{J}] % -0.5);
        (np.ones(3) @ -x); np.dot(-x, np.ones(3)); (-x).sum(); np.mean(-x)""",
    "V": """({V} + {V}); ({V} * {S}); ({V} - {K}); ({V} * {K}); np.cos({V}); np.abs({V});
        ({M} @ {V}); np.array([{S}, {S}, {S}], float); np.array([{S}, {C}, 0.5]);
        np.where({K}, {V}, {S}); np.cumsum({V}); np.maximum({V}, {S}); np.clip({V}, -2, 0.5);
        np.cross({V}, {V}); np.roll({V}, 1); {M}.sum(axis=0); {M}.max(axis=1, keepdims=True)[:, 0];
        np.diag({M}).copy(); {K}.astype(float); (1.0 * np.cumsum({K}));
        np.select([{K}, {K}], [{V}, {V}], 2); np.concatenate([{V}[:2], [{C}]]); np.r_[{S}, {V}[1:]];
        np.divide(1.0, x, out=np.ones(3), where=x != 0); np.add({V}, 1, out=np.zeros(3), where={K});
        np.nan_to_num(np.sqrt(x)); (1.0 * np.full_like({V}, {S})); (np.zeros_like({K}) + {K} + 0.0);
        (BYTES[:3] * {V}); (np.where({K}, 3, -2) // 2 * 1.0);
        np.linalg.solve(TABLE + np.diag(x * x), {V}); np.append(np.diff({V}), {S});
        {M}.mean(axis=1); np.gradient({V}); np.kron({V}, [2]);
        np.round(x, 1); (0.5 * np.where({K}, SMALL, 1))""",
    "M": """np.outer({V}, {V}); np.diag({V}); ({M} + {M}); np.stack([{V}, {V}, {K}]); np.triu({M});
        (1.0 * (np.outer({K}, {K}) @ np.outer({K}, {K}))); np.column_stack([{V}, {V}, COUNTS])""",
    "C": """({C} & {C}); ({C} | {C}); ({C} ^ {C}); np.logical_not({C}); ({S} > {L});
        ({C} * {C} > 0); {K}.any(); np.all({K}); {K}[{J}]; ({C} == {C}); np.isfinite({U});
        (lambda u: u != u)({U}); np.logical_and({S}, {C}); ({I} > 1);
        (SMALL[0] * {C} - SMALL[1] > 9); ({K} @ {K}); {K}.max(); np.signbit(1.0 * {Z})""",
    "K": """({K} & {K}); ({K} + {K}); ({K} * {K}); (~{K}); ({V} > {L}); np.array([{C}, {C}, {C}]);
        np.where({K}, {K}, {C}); np.maximum({K}, {C}); {V}.astype(bool); np.roll({K}, 1);
        np.isnan(np.log(x)); np.append(np.diff({K}), {C})""",
    "I": """({C} + {C} + 0); ({C} * {C} + {C} * {C} + 0); {K}.sum(); sum({K}); ({I} * {I});
        ({I} - {I}); ({I} // 2); ({I} % 3); (~{I}); (~(t > {L}) + 0); math.floor(x[{J}]); round(k);
        abs({I}); {K}.astype(int)[{J}]; (np.int64(5) // {K}.sum()); np.count_nonzero(FIXED);
        max({I}, {I})""",
}
STATEMENTS = """a = {S}; b = {S}; a += {S}; c = {C}; mask = {K}; v = 1.0 * {V}; w = {W};
    m = 1.0 * {M}; {W}[{J}] = {S}; {W}[:] = {V}; {W}[1:] += {S}; {W}[{J}] *= {C}; {W}[{J}] = {C};
    v += {V}; w *= {S}; m -= {M}; v[{K}] = {S}; np.multiply({V}, {S}, out={W});
    np.negative({V}, {W}); {W}.fill({S}); np.clip({V}, -1, 1, out={W}); np.fill_diagonal(m, {S});
    np.copyto({W}, {V}); m.flat[::4] = {C}; np.putmask(w, FIXED > 0, 7.0); np.cumsum({V}, out={W});
    np.put({W}, [0], {S}); x[{J}] = np.fmax({S}, -1e9); mask = mask & {K};
    mask = (x > 0) | mask\\nmask[{J}] = {S};
    np.sin({V}, out={W}, where=FIXED > 0);
    BUFFER[{J}] = {V}\\nb = COLUMN[{J}] * 0 + BUFFER.shape[0]; BUFFER[:] = {M}\\nv = COLUMN.copy();
    BUFFER[:] = 0\\nCOLUMN[:] = {V}\\nm = BUFFER + 1; body.angle = {S}\\na = body.sine;
    Body.shared = {S}\\nb = body.shared; type(body).shared = {S}\\na = Body.shared;
    vars(body)['own'] = {S}\\nb = body.own; STORE['last'] = {S}\\na = STORE['last'];
    KEPT = {S}\\nb = read_kept(); STORE['calls'] += 1; LOG.append(a)"""
REMEMBERING = """a = a + body.sine\\nbody.angle = x[0]; b = b + KEPT\\nKEPT = x[1];
    STORE['calls'] += 1\\na = a + (STORE['calls'] > 5); v = v + COLUMN\\nBUFFER[:, 1] = x;
    LOG.append(x[0])\\nb = b + (LOG[-9] if len(LOG) > 9 else 0);
    a = a + body.shared\\nBody.shared = t"""
# What a program with branches has besides. T is a test, X an index that may be out of range, and
# B a block of statements.
FLOW = {
    "T": """{C}; {C}; (x[{J}] > {L}); (x[{J}] < {L}); ({T} and {T}); ({T} or {T}); (not {T});
        ({L} < {S} <= 30); any({K}); {K}.all(); ({U} > 0.25); (t > {L} and k < 1); {S};
        ({X} == 1)""",
    "X": """int(x[{J}]); min(max(int(3 * x[{J}]), 0), 2); (math.floor(x[{J}]) % 3); int({C});
        np.searchsorted(KNOTS, x[{J}]); np.digitize({U}, KNOTS, right=True); int(np.fix(k));
        bisect.bisect(KNOTS, x[{J}]); bisect.bisect_left(KNOTS, {U}); (1 if {T} else -1); ({X} - 1);
        np.clip(x.astype(int), -3, 2)[{J}]; (0 + {K}.sum()); KNOTS.searchsorted(t, side='right')""",
    "S": """({S} if {T} else {S}); (1.0 * ({S} or {S})); (1.0 * ({C} and {S})); limited({S}, {S});
        guarded({S}); caught({S}); signed({S}); FIXED[{X}]; VALUES[{X}]; ROWS[{X}][{X}];
        TABLE[{X}, {X}]; m[{X}][{J}]; {V}[{X}]; (1.5, a, 3)[{X}]; [{S}, {S}, b][{X}];
        (0.5 * COUNTS[{X}]); (np.sin, np.cos, abs)[{X}](1.0 * a); sorted(x)[1]; pair({S})[{J} - 1];
        sum([y if y > {L} else 0.5 for y in {V}]); float(flag({S}) is True)""",
    "V": """({V} if {T} else {V}); TABLE[{X}]; m[:, {X}]; m[..., {X}]; np.array(ROWS[{X}], float);
        shortened({V}); FIXED[np.searchsorted(KNOTS, x)]; m[[0, 1, 2], {X}]""",
    "W": "(v if {T} else w); m[{X}]; shortened(v)",
}
FLOW_STATEMENTS = """if {T}:{B}; if {T}:{B}; if {T}:{B}\\nelse:{B};
    if {T}:{B}\\nelif {T}:{B}\\nelse:{B};
    if {T}: return v + {S}; if {T} and {T}: raise ValueError('no value'); assert {T} or {T};
    if {T}: a = {S}; if {T}: v = w; if {T}: w = m[{J}]; if {T}: {W}[{J}] = {S};
    if {T}: d = {S}\\nif {T}: d = 2\\nb = d; mode = 'on' if {T} else 'off'\\nb = len(mode);
    for i in range(3):\\n\\tif x[i] > {L}: v[i] = {S};
    for i in range(3):\\n\\tif x[i] > {L}: break\\n\\ta = a + 1\\nb = VALUES[i];
    for i in range(3):\\n\\tif x[i] < {L}: continue\\n\\tw[i] += {S};
    j = 0\\nwhile j < 3 and x[j] < {L}: j += 1\\nb = ROWS[0][j];
    a = x[{J}]\\nwhile a > 1.1: a -= 2.25\\nwhile a <= -1.2: a = a + 2.25;
    items = [a]\\nif {T}: items.append({S})\\nb = sum(items);
    items = [a, b]\\nsame = items\\nif {T}: items = [b, 1.0]\\nsame[0] = 3.0\\nb = items[0];
    rest = iter(VALUES)\\nif {T}: a = next(rest)\\nb = next(rest);
    counts = np.zeros(2, int)\\nif {T}: counts[0] = 2\\nb = 1.0 * counts.sum();
    try: a = VALUES[{X}] + guarded({S})\\nexcept (IndexError, ValueError): a = 7.0;
    def step(by):\\n\\tnonlocal b\\n\\tif by > {L}: b = b + by\\nstep(x[0])\\nstep(x[1]);
    STORE['last'] = 0\\nif {T}: STORE['last'] = {S}\\nb = STORE['last']"""
FLOW_REMEMBERING = """
    if x[0] > 1: STORE['on'] = True\\nelif x[0] < 0: STORE['on'] = False\\na = a + STORE['on'];
    if x[0] > 1: STORE['mode'] = 'slip'\\na = a + (STORE['mode'] == 'slip');
    b = b + KEPT\\nif x[1] > 0: KEPT = 2.0; b = b + len(LOG)\\nif x[1] > 0: LOG.append(1)"""
PROGRAM = """
def read_kept():
    return KEPT

def limited(value, limit):
    if value > limit:
        return limit
    if value < -1.0 * limit:
        value = -1.0 * limit
    return value

def guarded(value):
    if value < -1:
        raise ValueError(f"{{value}} is too low")
    return 1.0 * value

def caught(value):
    try:
        return guarded(value)
    except ValueError:
        return 4.0

def signed(value):
    if value > 0:
        return 1.0
    elif value <= 0:
        return -1.0

def flag(value):
    if value > 0.5:
        return True
    return False

def pair(value):
    return (value, 1.0) if value > 0 else (0.5, 2.0 * value)

def shortened(vector):
    if vector @ vector > 1:
        return vector / np.linalg.norm(vector)
    return vector

def f(x, t, k, p):
    global KEPT
    a, b, c, mask = x[0], 0.25, x[1] > 0, x < 1
    v, w, m = x.copy(), np.zeros(3), np.eye(3)
    {}
    return np.array([a + b * c, 1.0 * {}, 0.0]) + v + w * mask + m @ FIXED
"""


def _lines(text):
    lines = (" ".join(line.split()) for line in text.split(";"))
    return [line.replace("\\n", "\n    ").replace("\\t", "    ") for line in lines]


_STATEMENTS = _lines(STATEMENTS)
_LEAVES = {letter: _lines(text) for letter, text in LEAVES.items()}
_BRANCHES = {letter: _lines(text) for letter, text in BRANCHES.items()}
_FLOW = {letter: _lines(text) for letter, text in FLOW.items()}
_FLOW_STATEMENTS = _lines(FLOW_STATEMENTS)


def _block(depth, rng):
    kinds = (rng.choice([_STATEMENTS, _FLOW_STATEMENTS][: 1 + (depth > 0)]) for _ in range(2))
    lines = [_expand(rng.choice(kind), depth, rng, True) for kind in kinds]
    return "".join(f"\n    {line}" for line in lines[: rng.randint(1, 2)]).replace("\n", "\n    ")


def _expand(text, depth, rng, has_flow=False):
    def replace(match):
        letter = match[1]
        if letter == "B":
            return _block(depth - 1, rng)
        if letter in "TX" or (has_flow and letter in _FLOW and rng.random() < 0.15 * depth):
            choices = _FLOW[letter][: None if depth > 0 else 4]
            return _expand(rng.choice(choices), depth - 1, rng, has_flow)
        branches = letter not in _LEAVES or (letter in _BRANCHES and rng.random() < 0.4 * depth)
        choices = (_BRANCHES if branches else _LEAVES)[letter]
        return _expand(rng.choice(choices), depth - 1, rng, has_flow)

    return re.sub(r"\{([A-Z])\}", replace, text)


def random_source(seed):
    """The source of `f(x, t, k, p)`, for three states, a number k and a vector p."""
    rng = random.Random(seed)
    lines = rng.choices(_STATEMENTS, k=rng.randint(1, 3))
    if rng.random() < 0.05:
        lines.insert(rng.randrange(len(lines)), rng.choice(_lines(REMEMBERING)))
    body = "\n    ".join(_expand(line, 2, rng) for line in lines)
    return PROGRAM.format(body, _expand("{S}", 3, rng))


def random_branching_source(seed):
    """The same, with tests, loops, early returns, errors and look-up tables."""
    rng = random.Random(seed)
    lines = rng.choices(_FLOW_STATEMENTS, k=rng.randint(1, 3))
    lines += rng.choices(_STATEMENTS, k=rng.randint(0, 2))
    lines += rng.choices(_lines(FLOW_REMEMBERING), k=int(rng.random() < 0.05))
    rng.shuffle(lines)
    body = "\n    ".join(_expand(line, 2, rng, True) for line in lines)
    return PROGRAM.format(body, _expand("{S}", 3, rng, True))


def load(source, path=None):
    """The function, with variables of its own. It has a source if that is saved to a path."""

    class Body:
        sine = shared = 0.0

        def _set_angle(self, angle):
            self.sine = np.sin(1.0 * angle)

        angle = property(None, _set_angle)

    buffer = np.zeros((3, 3))
    names = {
        "np": np,
        "math": math,
        "FIXED": np.array([0.5, -1.0, 2.0]),
        "TABLE": np.array([[2.0, 0.5, 0.0], [0.5, 3.0, -1.0], [0.0, -1.0, 4.0]]),
        "COUNTS": np.array([1, -2, 3]),
        "BYTES": np.array([0, 100, 200, 50], np.uint8),
        "SMALL": np.array([1, 7, 4], np.uint8),
        "BUFFER": buffer,
        "COLUMN": buffer[:, 1],
        "STORE": {"calls": 0, "on": False, "mode": "stick"},
        "bisect": bisect,
        "KNOTS": np.array([-2.0, 0.5]),
        "VALUES": [1.5, -2, 0.25],
        "ROWS": ((1.0, 2.0, 4.0), [0, -1.5, 3], (2.5, 0.5, -4.0)),
        "LOG": [],
        "KEPT": 0.0,
        "Body": Body,
        "body": Body(),
    }
    if path is not None:
        path.write_text(source, "utf-8")
    exec(compile(source, str(path or "<string>"), "exec"), names)
    return names["f"]
