"""An exported controller on an emulated Cortex-M4F, for a plant that runs on the host."""

import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-O2"]
CORTEX = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
GCC = ["arm-none-eabi-gcc", *STRICT, *CORTEX, "-ffp-contract=fast", "-fno-math-errno"]
QEMU = "qemu-system-arm -M mps2-an386 -display none -serial none -monitor none -semihosting"
STEP, PREPARE, SET_TARGET, SELF_TEST, QUIT = range(5)
MOST_VALUES = 64


def call(*command: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, capture_output=True, encoding="utf-8", errors="replace", timeout=600
    )
    if done.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}{done.stdout[-2000:]}")
    return done.stdout


class Board:
    """Runs the files of an export named `device`. Each row of `steps` has a status, instructions,
    bytes of stack and the work that the step has counted.
    """

    def __init__(self, header: Path, source: Path, self_test: Path) -> None:
        text, folder = header.read_text("utf-8"), header.parent
        self.sizes = {k: int(v) for k, v in re.findall(r"#define DEVICE_(\w+) (\d+)", text)}
        self.ram = int(re.findall(r"of (\d+) bytes", text)[0])
        self.steps: list[tuple[int, ...]] = []
        call(*GCC, "-c", source, "-o", folder / "device.o")
        self.flash = self._measure_flash(folder, re.findall(r"^\w+ (device_\w+)\(", text, re.M))
        program = HERE / "main.c", self_test, folder / "device.o", "-lm"
        firmware = folder / "firmware.elf"
        call(
            *GCC,
            "--specs=rdimon.specs",
            "-T",
            HERE / "mps2.ld",
            f"-I{folder}",
            *program,
            "-o",
            firmware,
        )
        self._qemu = subprocess.Popen(
            [*QEMU.split(), "-icount", "shift=6", "-kernel", firmware],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    @staticmethod
    def _measure_flash(folder: Path, functions: list[str]) -> int:
        """The controller alone, with what it needs of libm."""
        alone, roots = folder / "alone.elf", [f"-Wl,-u,{name}" for name in functions]
        options = "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections,-e,device_step"
        call(*GCC, *options, *roots, folder / "device.o", "-lm", "-o", alone)
        if doubles := re.findall(r"__aeabi_(?:d\w+|f2d)", call("arm-none-eabi-nm", alone)):
            sys.exit(f"{folder.name} uses double precision: {doubles}")
        return sum(map(int, call("arm-none-eabi-size", alone).splitlines()[1].split()[:2]))

    def _send(self, command: int, values: object = (), t: float = 0.0) -> None:
        padded = np.pad(np.array(values, "<f4"), (0, MOST_VALUES - np.size(values)))
        self._qemu.stdin.write(struct.pack("<if", command, t) + padded.tobytes())
        self._qemu.stdin.flush()

    def ask(self, command: int, values: object = (), t: float = 0.0) -> tuple[tuple, np.ndarray]:
        self._send(command, values, t)
        answer = self._qemu.stdout.read(16 + 4 * self.sizes["INPUTS"])
        return struct.unpack("<4I", answer[:16]), np.frombuffer(answer[16:], "<f4").astype(float)

    def __call__(self, given: np.ndarray, t: float) -> np.ndarray:
        """u, for the state or the readings."""
        usage, u = self.ask(STEP, given, t)
        self.steps.append(usage)
        return u

    def close(self) -> None:
        self._send(QUIT)
        self._qemu.communicate(timeout=60)
