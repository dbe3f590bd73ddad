"""Exports two controllers, runs their firmware on an emulated Cortex-M4F, and checks it.

Usage: python examples/firmware/run.py FOLDER
"""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import sdrekit as sk

HERE = Path(__file__).parent
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-O2"]
CORTEX = [
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv4-sp-d16",
    "-ffp-contract=fast",
]
ARM_GCC = ["arm-none-eabi-gcc", *STRICT, *CORTEX, "-fno-math-errno", "-Wl,--gc-sections"]
QEMU = [
    "qemu-system-arm",
    "-M",
    "mps2-an386",
    "-nographic",
    "-semihosting",
    "-icount",
    "shift=6",
    "-kernel",
]
PERIOD = 0.005


def call(*command: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )
    if done.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}{done.stdout[-2000:]}")
    return done.stdout


def make_controllers() -> dict[str, sk.Controller]:
    pendulum = sk.Problem.from_dynamics(
        lambda x: [x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]], B=[0, 1], Q=np.diag([10, 1]), R=1
    )
    quadrotor = sk.models.quadrotor()
    return {
        "pendulum": sk.Controller(pendulum, limits=15, angles=[0]),
        "quadrotor": sk.Controller(quadrotor.problem, **quadrotor.options),
    }


def rows_of(name: str, output: str) -> np.ndarray:
    return np.array(
        [line.split()[1:] for line in output.splitlines() if line.startswith(name)], float
    )


def flash_of(name: str, folder: Path) -> int:
    """The controller alone, with what it needs of libm."""
    alone = folder / f"{name}.elf"
    entries = [f"-Wl,-u,{name}_{part}" for part in ("init", "set_target", "set_parameters")]
    call(*ARM_GCC, "-nostartfiles", "--specs=nano.specs", f"-Wl,-e,{name}_step", *entries,
         folder / f"{name}.c", "-lm", "-o", alone)  # fmt: skip
    if doubles := re.findall(r"__aeabi_(?:d\w+|f2d)", call("arm-none-eabi-nm", alone)):
        sys.exit(f"{name} uses double precision: {doubles}")
    return sum(map(int, call("arm-none-eabi-size", alone).splitlines()[1].split()[:2]))


def largest_miss(actual: np.ndarray, expected: np.ndarray) -> float:
    return float((np.abs(actual - expected).max(axis=0) / np.abs(expected).max(axis=0)).max())


def main(folder: Path) -> None:
    controllers = make_controllers()
    files = {name: one.export_c(folder, name, "float") for name, one in controllers.items()}
    program = [f"-I{folder}", HERE / "main.c", *(source for _, source in files.values())]
    call("cc", *STRICT, *program, HERE / "host.c", "-lm", "-o", folder / "host")
    call(*ARM_GCC, "--specs=rdimon.specs", "-T", HERE / "mps2.ld", *program, HERE / "mps2.c",
         "-lm", "-o", folder / "firmware.elf")  # fmt: skip
    outputs = call(*QEMU, folder / "firmware.elf"), call(folder / "host")

    for name, controller in controllers.items():
        board, host = (rows_of(name, output) for output in outputs)
        header = files[name][0].read_text("utf-8")
        n, ram = (int(re.findall(p, header)[0]) for p in (r"_STATES (\d+)", r"of (\d+) bytes"))
        status, instructions, stack = board[:, :3].T
        x, u = board[:, 3 : 3 + n], board[:, 3 + n :]
        python = np.array([controller(state, k * PERIOD) for k, state in enumerate(x)])
        misses = largest_miss(board[:, 3:], host[:, 3:]), largest_miss(u, python)
        print(
            f"{name}: flash {flash_of(name, folder)} B, RAM {ram} B, stack {stack.max():.0f} B\n"
            f"  instructions: median {np.median(instructions):.0f}, first {instructions[0]:.0f}, "
            f"worst after it {instructions[1:].max():.0f}\n"
            f"  differs from the host by {misses[0]:.0e}, and from Python's u by {misses[1]:.0e}"
        )
        if len(board) != 1001 or status.any() or not max(misses) < 2e-3:
            sys.exit(f"{name} does not match; its statuses were {set(status.tolist())}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
