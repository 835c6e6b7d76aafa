# `sudo make test-vm` tests on Debian's own 6.1 kernel, the oldest that latchd supports, under QEMU
# in software emulation. Its parts boot a guest each, and install nothing:
#
#   test-vm-bpf      tests/bpf, and so the verifier; one of them: test-vm-bpf-NAME
#   test-vm-e2e      the tests in tests/e2e that are marked `vm`; any others: PYTEST_ARGS='FILE -k WORD'
#   test-vm-package  the package, built if need be, under systemd
#
# VM_ARGS: see tools/vm/__main__.py. The kernel is unpacked in build/vm; delete that for a newer one.

VM      = $(LAB) -m vm $(VM_ARGS)
PACKAGE = $(BUILD)/latchd_$(VERSION)_amd64.deb

# Under emulation it takes long to collect a file, so pytest is given only those that matter.
marked      = -m '$(1)' $(shell grep -l 'mark\.$(firstword $(1))\b' tests/e2e/test_*.py)
VM_PYTEST   = env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(PYTHON) -m pytest -q
run_in_turn = sh -c 'for test; do $$test > /tmp/log 2>&1 && echo "  PASS  $$test on $$(uname -r)" || \
		{ cat /tmp/log; echo "  FAIL  $$test on $$(uname -r)"; failed=1; }; done; exit $$failed' -

# Races need real CPUs side by side.
VM_BPF_TESTS := $(filter-out %-races,$(BPF_TESTS:test-%=test-vm-%))

.PHONY: test-vm test-vm-bpf test-vm-e2e test-vm-package $(VM_BPF_TESTS)

test-vm:
	+@$(call prepare,demo deb test vm,--output-sync --keep-going test-vm-e2e test-vm-package \
		test-vm-bpf)

test-vm-bpf: $(VM_BPF_TESTS:test-vm-bpf-%=$(BUILD)/tests/bpf/test_%)
	@$(VM) -- $(run_in_turn) $^
$(VM_BPF_TESTS): test-vm-bpf-%: $(BUILD)/tests/bpf/test_%
	@$(VM) -- $(run_in_turn) $^

test-vm-e2e: all
	@$(VM) -- $(VM_PYTEST) $(or $(PYTEST_ARGS),$(call marked,vm and not systemd and not container))

test-vm-package: $(PACKAGE)
	@$(VM) --systemd -- $(VM_PYTEST) $(call marked,systemd) $(PYTEST_ARGS)

$(PACKAGE): $(BUILD)/latchd $(BUILD)/latchctl $(wildcard debian/* etc/*)
	+@$(SUBMAKE) deb >$(BUILD)/deb.log 2>&1 || { cat $(BUILD)/deb.log; exit 1; }
