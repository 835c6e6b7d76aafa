# `make` builds build/latchd and build/latchctl. The other targets are in mk/.
#
#   BUILD=DIR    where the results go
#   SANITIZE=1   build with ASan and UBSan
#   WERROR=1     make warnings fatal

BUILD      ?= build
CLANG      ?= clang
BPFTOOL    ?= $(firstword $(shell command -v bpftool) /usr/sbin/bpftool)
PKG_CONFIG ?= pkg-config
CFLAGS     ?= -O2 -g

VERSION := 0.2.0

AGENT_PACKAGES := libbpf libevent_core libevent_extra libmnl jansson libssl libcrypto \
		  hiredis libsystemd libzstd sqlite3 zlib
CTL_PACKAGES   := libbpf libmnl jansson libcrypto libpcap ncursesw

# Expanded late, so that `make demo` and `make test` can install the packages first.
AGENT_LIBS = $(shell $(PKG_CONFIG) --libs $(AGENT_PACKAGES)) -lwslay -lm -pthread
CTL_LIBS   = $(shell $(PKG_CONFIG) --libs $(CTL_PACKAGES)) -lm
TEST_LIBS  = $(AGENT_LIBS) $(shell $(PKG_CONFIG) --libs cmocka libsrtp2)

WARNINGS   := -Wall -Wextra -Wshadow $(if $(WERROR),-Werror)
SANITIZERS := $(if $(SANITIZE),-fsanitize=address -fsanitize=undefined -fno-sanitize-recover=all \
		-fno-omit-frame-pointer)
INCLUDES   := -Iinclude -Iagent -isystem $(BUILD)/bpf
DEFINES    := -D_GNU_SOURCE -DLATCHD_VERSION='"$(VERSION)"'
ALL_CFLAGS  = -std=gnu11 $(WARNINGS) -Wmissing-prototypes $(SANITIZERS) $(INCLUDES) $(DEFINES) \
	      $(CPPFLAGS) $(CFLAGS)
ALL_LDFLAGS = $(SANITIZERS) -Wl,--as-needed $(LDFLAGS)

# BPF is the same on every machine but for how far its CPUs reorder memory (include/flow_sync.h).
MACHINE     = $(shell $(CC) -dumpmachine)
BPF_CFLAGS  = -target bpf -mcpu=v3 -std=gnu11 -O2 -g -fno-strict-aliasing $(WARNINGS) -Iinclude \
	      -idirafter /usr/include/$(shell $(CC) -print-multiarch) -ffreestanding \
	      -fdebug-prefix-map=$(CURDIR)=. $(if $(filter x86_64%,$(MACHINE)),-DSTRONG_ORDERING)

objects        = $(patsubst %.c,$(BUILD)/%.o,$(sort $(1)))
AGENT_OBJECTS := $(call objects,$(shell find agent -name '*.c' ! -path agent/main.c))
CTL_OBJECTS   := $(call objects,$(wildcard tools/latchctl/*.c))
SKELETONS     := $(patsubst %.bpf.c,$(BUILD)/%.skel.h,$(wildcard bpf/*.bpf.c))

# `make V=1` shows the commands.
say = $(if $(V),,@printf '  %-5s %s\n' $(1) $@;) mkdir -p $(@D);

.PHONY: all clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/latchd $(BUILD)/latchctl

$(BUILD)/latchd: $(BUILD)/agent/main.o $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $^ $(AGENT_LIBS)

$(BUILD)/latchctl: $(CTL_OBJECTS) $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $^ $(CTL_LIBS)

$(BUILD)/libagent.a: $(AGENT_OBJECTS)
	$(call say,AR) $(RM) $@; $(AR) rcs $@ $^

# A test is one test_*.c file, with the other C files of its directory.
support = $(call objects,$(filter-out $(1)/test_%,$(wildcard $(1)/*.c)))

$(BUILD)/tests/unit/test_%: $(BUILD)/tests/unit/test_%.o $(call support,tests/unit) \
			    $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $^ $(TEST_LIBS)

$(BUILD)/tests/bpf/test_%: $(BUILD)/tests/bpf/test_%.o $(call support,tests/bpf) \
			   $(BUILD)/tests/unit/srtp_party.o $(BUILD)/libagent.a
	$(call say,LD) $(CC) $(ALL_LDFLAGS) -o $@ $^ $(TEST_LIBS) -pthread

# -MD rather than -MMD: the skeletons count as system headers, to spare them our warnings.
$(BUILD)/%.o: %.c | $(SKELETONS)
	$(call say,CC) $(CC) $(ALL_CFLAGS) -MD -MP -c -o $@ $<

$(BUILD)/%.bpf.o: %.bpf.c
	$(call say,BPF) $(CLANG) $(BPF_CFLAGS) -MD -MP -c -o $@ $<

# Linking leaves the DWARF behind, and keeps the BTF that the kernel wants.
$(BUILD)/%.skel.h: $(BUILD)/%.bpf.o
	$(call say,SKEL) $(BPFTOOL) gen object $(@:.skel.h=.elf) $< && \
		$(BPFTOOL) gen skeleton $(@:.skel.h=.elf) name $(notdir $*)_bpf > $@

clean:
	$(RM) -r $(BUILD)

-include $(shell find $(addprefix $(BUILD)/,agent bpf tools tests) -name '*.d' 2>/dev/null)
-include $(sort $(wildcard mk/*.mk))
