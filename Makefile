# Every target sets up what it needs in .venv and build/.
PYTHON ?= python3
DATA ?= ../shared/data

export PATH := $(CURDIR)/.venv/bin:$(PATH)
# Ninja sets its own parallelism, and cannot share make's job server.
unexport MAKEFLAGS
export PIP_DISABLE_PIP_VERSION_CHECK := 1
BIN := .venv/bin
PACKAGE_FILES := pyproject.toml CMakeLists.txt \
  $(shell find cpp python -name __pycache__ -prune -o -path cpp/tests -prune -o -print)
CPP_FILES := $(shell find cpp examples bench python -name '*.[ch]pp' -o -name '*.[ch]')
EXPORT_TESTS := tests/_export
EXPORT_JOBS := $(patsubst $(EXPORT_TESTS)/%.py,export-%,$(wildcard $(EXPORT_TESTS)/test_*.py))
CONFIGURE := $(BIN)/cmake -S . -G Ninja --log-level=WARNING -DSDREKIT_TESTS=ON
PLATFORMS := win-64 linux-64 linux-aarch64
PACKAGED_EIGEN = $(wildcard $(CURDIR)/.venv/lib/*/site-packages/cmeel.prefix)

.PHONY: run test pytest ctest test-lowest test-clang test-newest cross-check wheels test-platforms sanitize firmware lint format docs bench accuracy install-check googletest clean

run: .venv/installed
	$(BIN)/sdrekit compare

test: .venv/group-test .venv/group-robots .venv/installed googletest
	@command -v simavr >/dev/null && command -v avr-gcc >/dev/null || ! command -v apt-get >/dev/null || \
	  .ci/install-package 'gcc-avr avr-libc simavr' simavr
	$(MAKE) --no-print-directory --jobs=2 --output-sync=target pytest ctest $(EXPORT_JOBS)

# On the fastest build that runs here. Jobs run side by side, so each gets one BLAS thread.
pytest:
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -o cache_dir=build/pytest --ignore=$(EXPORT_TESTS)

# On the libraries that went into the package.
ctest: .venv/installed googletest
	$(CONFIGURE) -B build/python
	$(BIN)/cmake --build build/python --target sdrekit_tests
	$(BIN)/ctest --test-dir build/python --output-on-failure

# Exported C is the same whichever build wrote it.
export-%:
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -p no:cacheprovider $(EXPORT_TESTS)/$*.py

test-lowest: build/lowest/created .venv/installed
	build/lowest/bin/pip install --quiet --no-deps --force-reinstall build/wheel/*.whl
	SDREKIT_ISA=baseline OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest -q -p no:cacheprovider \
	  -k 'not _export or test_exported_files and not strict_build'

# With Eigen 5, and as an installed library.
test-clang: .venv/group-test .venv/installed googletest
	@command -v clang++ >/dev/null || .ci/install-package clang llvm
	.ci/conda build/eigen eigen=5
	$(CONFIGURE) -B build/clang -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS_RELEASE=-O1 -DSDREKIT_AVX2=OFF \
	  -DEigen3_DIR=$(CURDIR)/build/eigen/share/eigen3/cmake -DSDREKIT_OTHER_EIGEN=$(PACKAGED_EIGEN)
	$(BIN)/cmake --build build/clang
	$(BIN)/ctest --test-dir build/clang --output-on-failure
	CC=clang CXX=clang++ $(BIN)/pytest -q -p no:cacheprovider $(EXPORT_TESTS) -k strict_build

# What may differ in the newest Python, and in one without the GIL.
test-newest: .venv/installed
	.ci/test-python newest python=3.15 test tests/_plants tests/_cli tests/test_released.py
	.ci/test-python free-threaded 'python=3.14.*=*t' test-core tests/_plants/test_python_versions.py \
	  tests/_simulation/test_concurrency.py tests/_simulation/test_ensembles.py -k 'not dask'

cross-check: .venv/group-platforms
	platforms/check

wheels: $(PLATFORMS:%=wheel-%)

wheel-%: .venv/group-platforms
	platforms/build $*

test-platforms: wheels wheel-osx-arm64
	$(MAKE) --no-print-directory --jobs=2 --output-sync=target $(PLATFORMS:%=test-on-%)

test-on-%: .venv/group-platforms
	platforms/test $*

sanitize: .venv/group-run googletest
	$(CONFIGURE) -B build/sanitize -DSDREKIT_SANITIZE=ON -DSDREKIT_AVX2=OFF -DCMAKE_BUILD_TYPE=Debug \
	  -DCMAKE_CXX_FLAGS_DEBUG='-Og -g1'
	$(BIN)/cmake --build build/sanitize
	$(BIN)/ctest --test-dir build/sanitize --output-on-failure

firmware: .venv/installed
	@command -v qemu-system-arm >/dev/null && command -v arm-none-eabi-gcc >/dev/null && \
	  [ -f "$$(arm-none-eabi-gcc -print-file-name=rdimon.specs)" ] || \
	  .ci/install-package 'gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm' 'qemu gcc-arm-embedded'
	$(BIN)/python examples/firmware/run.py build/firmware

lint: .venv/group-lint .venv/installed googletest
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache --no-logo
	@$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	.ci/tidy

format: .venv/group-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	@$(BIN)/clang-format -i $(CPP_FILES)

docs: .venv/group-lint
	$(BIN)/mkdocs build --strict --quiet

# The peers get the BLAS kernels that OpenBLAS itself picks for this processor.
bench: BEST_BLAS := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE
bench: .venv/group-bench .venv/installed
	$(BEST_BLAS) $(BIN)/pytest bench -q --benchmark-quiet --benchmark-json=build/bench.json
	$(BIN)/python bench/report.py build/bench.json build/time_against_n.png
	@# Its own dependencies would replace the robots' models by older ones.
	$(BIN)/pip install --quiet --no-deps crocoddyl libcrocoddyl
	$(BEST_BLAS) $(BIN)/python bench/horizon.py

accuracy: .venv/group-bench .venv/installed
	$(BIN)/python bench/accuracy.py $(DATA)

install-check: .venv/group-test
	.ci/install-check

googletest:
	@echo '#include <gtest/gtest.h>' | $(CXX) -std=c++17 -E -x c++ - >/dev/null 2>&1 || \
	  .ci/install-package libgtest-dev googletest

clean:
	rm -rf .venv build dist site

.venv/created:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

.venv/group-run .venv/group-test .venv/group-robots .venv/group-lint .venv/group-bench .venv/group-platforms: \
  .venv/group-%: pyproject.toml .venv/created
	$(BIN)/pip install --quiet --group $*
	touch $@

.venv/installed: .venv/group-run $(PACKAGE_FILES)
	@echo "Building sdrekit; the first time takes up to five minutes on two cores."
	rm -rf build/wheel
	$(BIN)/pip wheel --quiet --no-build-isolation --no-deps -Cbuild-dir=build/python -w build/wheel .
	$(BIN)/pip install --quiet --no-deps --force-reinstall build/wheel/*.whl
	touch $@

build/lowest/created: pyproject.toml .ci/lowest-versions
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/python -m pip install --quiet 'pip>=25.1'
	$(PYTHON) .ci/lowest-versions >build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --group test --constraint build/lowest/pins.txt
	touch $@
