"""Debian's own kernel under QEMU, running this machine's programs. See mk/vm.mk."""
