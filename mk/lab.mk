# The targets that a fresh machine can run: each installs what it lacks, and then starts a second
# make, which finds the compilers and libraries that this one could not.

# Debian's own Python, since its packages belong to no other.
PYTHON ?= /usr/bin/python3
JOBS   ?= $(shell nproc)

LAB     = env PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$(CURDIR)/tools \
	  LATCHD_BUILD=$(abspath $(BUILD)) $(PYTHON)
SUBMAKE = $(MAKE) --no-print-directory $(if $(findstring jobserver,$(MAKEFLAGS)),,-j$(JOBS))

need_root = [ "$$(id -u)" = 0 ] || { echo "This needs root. Run: sudo make $@" >&2; exit 1; }

# What root builds goes to the checkout's owner, or their next plain `make` would fail.
give_back = trap '[ -z "$$SUDO_UID" ] || chown -fhR --reference=. $(BUILD) || true' EXIT; \
	    trap 'exit 130' INT TERM

# $(call prepare,PACKAGE GROUPS,TARGETS)
prepare = $(need_root); tools/setup build lab $(1) && { $(give_back); $(SUBMAKE) $(2); }

.PHONY: demo

# DEMO_ARGS: see tools/demo.py --help
demo:
	+@$(call prepare,demo,--silent all)
	@$(LAB) tools/demo.py $(DEMO_ARGS)
