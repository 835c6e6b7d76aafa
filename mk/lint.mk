# `make lint` runs every check on the source. Its parts, which install nothing:
#
#   lint-format    clang-format; `make format` mends what it finds
#   lint-warnings  a build of programs and tests with -Werror
#   lint-layers    no folder of the agent uses one above it, and no circle has more than two files
#   lint-tidy      clang-tidy; one file: tidy/PATH
#   lint-python    flake8, and mypy --strict on the tools
#   lint-shell     shellcheck

SOURCE_DIRS := $(wildcard agent bpf include tools tests)
C_FILES     := $(sort $(shell find $(SOURCE_DIRS) -name '*.[ch]'))
TIDY_BPF    := $(addprefix tidy/,$(filter %.bpf.c,$(C_FILES)))
TIDY_HOST   := $(addprefix tidy/,$(filter-out %.h %.bpf.c,$(C_FILES)))
SHELL_FILES  = $(shell grep -rlIE '^.!/.*\b(ba)?sh$$|^. shellcheck shell=' \
		 $(wildcard .ci debian etc monitoring) $(SOURCE_DIRS))
LINTS       := lint-format lint-warnings lint-layers lint-tidy lint-python lint-shell

.PHONY: lint format host-objects $(LINTS) $(TIDY_BPF) $(TIDY_HOST)

lint:
	@tools/setup build lint
	+@$(give_back); $(SUBMAKE) --keep-going --output-sync $(LINTS)

format:
	@clang-format -i $(C_FILES)

lint-format:
	@clang-format --dry-run --Werror $(C_FILES)

lint-warnings:
	+@$(SUBMAKE) --silent BUILD=$(BUILD)/werror WERROR=1 host-objects

lint-layers: lint-warnings
	@$(PYTHON) tools/layers.py $(BUILD)/werror

host-objects: $(TIDY_HOST:tidy/%.c=$(BUILD)/%.o)

# Without carets, clang does not count aloud the warnings that it hid in system headers.
TIDY = clang-tidy --quiet $< -- -fno-caret-diagnostics

lint-tidy: $(TIDY_BPF) $(TIDY_HOST)
$(TIDY_BPF): tidy/%: %
	@$(TIDY) $(BPF_CFLAGS)
$(TIDY_HOST): tidy/%: % | $(SKELETONS)
	@$(TIDY) $(ALL_CFLAGS)

lint-python:
	@$(PYTHON) -m flake8
	@$(PYTHON) -m mypy --no-error-summary --cache-dir=$(BUILD)/mypy tools tests/release

lint-shell:
	@shellcheck $(SHELL_FILES)
