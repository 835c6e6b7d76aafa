# `make install` and `make uninstall` take PREFIX and DESTDIR. `make deb` leaves a package in build/.

PREFIX     ?= /usr/local
BINDIR     ?= $(PREFIX)/bin
SBINDIR    ?= $(PREFIX)/sbin
DATADIR    ?= $(PREFIX)/share
UNITDIR    ?= $(PREFIX)/lib/systemd/system
# latchd looks in /etc by itself, but a private PREFIX must not write there.
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:/=)),,$(PREFIX))/etc

MANUALS     := $(patsubst docs/%.scd,$(BUILD)/%,$(wildcard docs/man/*.scd))
CONFIG_FILE  = $(SYSCONFDIR)/latchd/latchd.conf
UNIT_FILE    = $(UNITDIR)/latchd.service

# SOURCE:DESTINATION
into      = $(foreach file,$(1),$(file):$(2)/$(notdir $(file)))
PROGRAMS  = $(call into,$(BUILD)/latchd,$(SBINDIR)) $(call into,$(BUILD)/latchctl,$(BINDIR))
DATA      = $(call into,$(filter %.1,$(MANUALS)),$(DATADIR)/man/man1) \
	    $(call into,$(filter %.8,$(MANUALS)),$(DATADIR)/man/man8) \
	    $(call into,$(wildcard README.md),$(DATADIR)/doc/latchd) \
	    $(call into,$(wildcard docs/*.md docs/*.svg),$(DATADIR)/doc/latchd/docs) \
	    $(call into,monitoring/alerts.yml monitoring/dashboard.json,$(DATADIR)/latchd/monitoring) \
	    $(call into,$(wildcard tools/prosody/*.lua),$(DATADIR)/latchd/prosody) \
	    tools/latchctl/latchctl.bash:$(DATADIR)/bash-completion/completions/latchctl \
	    etc/latchd.sysusers:$(PREFIX)/lib/sysusers.d/latchd.conf \
	    etc/latchd.tmpfiles:$(PREFIX)/lib/tmpfiles.d/latchd.conf

# $(call install_each,MODE,PAIRS)
install_each = for pair in $(2); do \
		 install -D -m $(1) "$${pair%%:*}" "$(DESTDIR)$${pair\#*:}" || exit; done

.PHONY: man install uninstall deb

man: $(MANUALS)

$(BUILD)/man/%: docs/man/%.scd
	$(call say,MAN) scdoc < $< > $@

install: all man
	@$(call install_each,755,$(PROGRAMS))
	@$(call install_each,644,$(DATA) etc/latchd.service:$(UNIT_FILE))
	@sed -i 's|/usr/sbin/|$(SBINDIR)/|; s|/etc/latchd/latchd.conf|$(CONFIG_FILE)|' \
		"$(DESTDIR)$(UNIT_FILE)"
	@[ -e "$(DESTDIR)$(CONFIG_FILE)" ] || install -D -m 644 etc/latchd.conf "$(DESTDIR)$(CONFIG_FILE)"
	@echo "Installed under $(DESTDIR)$(PREFIX). docs/operating.md says how to start the service."

# The configuration file stays.
uninstall:
	@for pair in $(PROGRAMS) $(DATA) :$(UNIT_FILE); do $(RM) "$(DESTDIR)$${pair#*:}"; done
	@$(RM) -r "$(DESTDIR)$(DATADIR)/latchd" "$(DESTDIR)$(DATADIR)/doc/latchd"

# Built in a copy, since dpkg-buildpackage writes in the source tree and in the directory above.
deb:
	@tools/setup build deb
	@$(give_back); set -e; \
	$(RM) -r $(BUILD)/deb; mkdir -p $(BUILD)/deb/latchd; \
	cp -R LICENSE Makefile $(wildcard *.md) agent bpf debian docs etc include mk monitoring tools \
		$(BUILD)/deb/latchd; \
	(cd $(BUILD)/deb/latchd && env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin \
		DEB_BUILD_OPTIONS="$$DEB_BUILD_OPTIONS" dpkg-buildpackage --build=binary --no-sign); \
	mv $(BUILD)/deb/*.deb $(BUILD); \
	$(RM) -r $(BUILD)/deb; \
	echo "To install it: sudo apt install $$(realpath $(BUILD)/latchd_$(VERSION)_*.deb)"
