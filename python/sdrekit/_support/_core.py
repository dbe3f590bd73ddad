"""Stands for the chosen extension module, which `_core.pyi` describes."""

import sys

from .dispatch import load_core

sys.modules[__name__] = load_core()
