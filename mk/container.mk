# `sudo make test-container` builds the Containerfile on a base that is made here from Debian's
# packages, with no registry. It then runs the image in the guest of `make test-vm`, under Podman and
# under Docker. Nothing is left in this machine's own store of images.

CONTAINER := $(BUILD)/container
PODMAN     = podman --root $(abspath $(CONTAINER))/store --runroot $(abspath $(CONTAINER))/run \
	     --storage-driver vfs --cgroup-manager cgroupfs --events-backend none

.PHONY: test-container test-vm-container

test-container:
	+@$(call prepare,container deb test vm,test-vm-container)

test-vm-container: $(CONTAINER)/latchd.tar
	@$(VM) --systemd -- $(VM_PYTEST) $(call marked,container) $(PYTEST_ARGS)

$(CONTAINER)/base.tar:
	$(call say,BASE) mmdebstrap --quiet --variant=apt bookworm $@

# The Containerfile looks for the package in build/, wherever BUILD is.
$(CONTAINER)/latchd.tar: Containerfile $(CONTAINER)/base.tar $(BUILD)/latchd_$(VERSION)_amd64.deb
	@$(RM) -r $@ $(CONTAINER)/store $(CONTAINER)/run $(CONTAINER)/context
	@install -D -t $(CONTAINER)/context/build $(filter %.deb,$^)
	@$(PODMAN) import --quiet $(CONTAINER)/base.tar localhost/base >/dev/null
	$(call say,IMAGE) $(PODMAN) build --quiet --isolation chroot --pull=never --file Containerfile \
		--build-arg BASE=localhost/base --layers=false --tag latchd $(CONTAINER)/context >/dev/null
	@$(PODMAN) save --quiet --output $@ latchd
	@$(RM) -r $(CONTAINER)/store $(CONTAINER)/run $(CONTAINER)/context
