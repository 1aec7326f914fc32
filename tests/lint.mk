# Checks that read the source and need no build.

TREE    := $(wildcard store protocol server tests .ci)
C_FILES := $(sort $(shell find $(TREE) -name '*.[ch]'))
C_UNITS := $(filter %.c,$(C_FILES))
scripts  = $(shell grep -rlIE '^#!.*\b($(1))\b' $(TREE))
SHELL_SCRIPTS  = $(call scripts,sh|bash)
PYTHON_SCRIPTS = $(sort $(call scripts,python3) $(shell find $(TREE) -name '*.py'))

.PHONY: lint lint-format lint-layout lint-scripts
.PHONY: typecheck format $(C_UNITS:%=tidy/%) $(C_UNITS:%=strict/%)

lint: ## Install what is missing; check the format and layout, and run clang-tidy, shellcheck and flake8
	@$(PACKAGES) install build test lint
	+@$(PARALLEL) --keep-going lint-format lint-layout lint-scripts $(C_UNITS:%=tidy/%)

typecheck: ## Compile the source with warnings as errors, and run mypy on the benchmark suite
	@$(PACKAGES) install build lint
	+@$(PARALLEL) --keep-going $(SOURCES:%=strict/%)
	$(Q)mypy --strict --cache-dir $(BUILD)/mypy tests/bench/suite

format: ## Format every C file in place
	$(Q)clang-format -i $(C_FILES)

lint-format:
	$(Q)clang-format --dry-run --Werror $(C_FILES)

lint-layout:
	$(Q)tests/check-layout

lint-scripts:
	$(Q)shellcheck $(SHELL_SCRIPTS)
	$(Q)$(if $(PYTHON_SCRIPTS),flake8 $(PYTHON_SCRIPTS))

# Without carets, clang does not count aloud the warnings that it hid in system headers.
$(C_UNITS:%=tidy/%): tidy/%:
	$(Q)clang-tidy --quiet $* -- $(LANGUAGE) $(CPPFLAGS) -fno-caret-diagnostics

# Code is generated and thrown away, since some warnings come from the optimiser.
$(C_UNITS:%=strict/%): strict/%:
	$(Q)$(COMPILE) $(HARDENING) -Werror -g0 -S $* -o - >/dev/null
