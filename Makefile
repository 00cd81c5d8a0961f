# The system's Python comes first: any user can run it, which `make install` needs.
PYTHON ?= $(firstword $(wildcard /usr/bin/python3) python3)
VENV ?= .venv
PREFIX ?= /usr/local
# mount(8) looks for its helpers here only.
SBIN ?= /sbin

BIN := $(abspath $(VENV))/bin
IN_VENV := PATH="$(BIN):$$PATH:/usr/sbin:/sbin"
HOME_OF_S5FS := $(DESTDIR)$(PREFIX)/lib/s5fs
HELPERS := mount.s5fs mkfs.s5fs fsck.s5fs
# fsck(8) goes by the type that it detects, even against `-t s5fs`.
FSCK_ALIASES := fsck.sysv fsck.xenix
FUSE_PACKAGES := python3-venv libfuse2 fuse3
TEST_PACKAGES := gcc libc6-dev git rsync man-db xz-utils busybox-static user-mode-linux \
	qemu-utils mame-tools libdsk-utils zstd ncompress strace

.PHONY: setup compiled dev demo test lint crashtest fuzz fsx bench images install uninstall clean

setup: $(VENV)/.runtime
	@tools/need-packages $(FUSE_PACKAGES)

dev: setup $(VENV)/.dev
	@tools/need-packages $(TEST_PACKAGES)

$(VENV)/.runtime: setup.cfg
	@tools/need-packages $(FUSE_PACKAGES)
	test -x "$(BIN)/pip" || $(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install --quiet --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime
	"$(BIN)/pip" install --quiet --editable '.[dev]'
	@touch $@

# As in an installed copy. Without it, every command that a test starts may compile itself anew.
compiled: setup
	"$(BIN)/python" -m compileall -q s5fs mkfs fsck

demo: setup
	@$(IN_VENV) tools/demo

lint: dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy" --strict

test: lint compiled
	$(IN_VENV) pytest -q -n auto

crashtest: dev
	$(IN_VENV) python -m tests.crash.campaign

fuzz: dev
	$(IN_VENV) python -m tests.fuzz --count 10000

fsx: dev
	$(IN_VENV) python -m tests.mount.fsx 100000

bench: compiled
	@tools/need-packages fuse2fs e2fsprogs time
	$(IN_VENV) python -m bench

images: setup
	$(IN_VENV) python images/build.py

# s5fs gets a virtualenv of its own, so that it meets no other package named `fuse`.
install:
	@tools/need-packages $(FUSE_PACKAGES)
	umask 022 && $(PYTHON) -m venv "$(HOME_OF_S5FS)"
	umask 022 && "$(HOME_OF_S5FS)/bin/pip" install --quiet '.[manuals]'
	umask 022 && "$(HOME_OF_S5FS)/bin/python" tools/manuals.py "$(DESTDIR)$(PREFIX)"
	umask 022 && mkdir -p "$(DESTDIR)$(PREFIX)/bin" "$(DESTDIR)$(SBIN)"
	for name in s5fs $(HELPERS); do \
	    ln -sf "$(HOME_OF_S5FS)/bin/$$name" "$(DESTDIR)$(PREFIX)/bin/" || exit; done
	for name in $(HELPERS); do ln -sf "$(HOME_OF_S5FS)/bin/$$name" "$(DESTDIR)$(SBIN)/" || exit; done
	for name in $(FSCK_ALIASES); do \
	    [ -e "$(DESTDIR)$(SBIN)/$$name" ] || ln -sf fsck.s5fs "$(DESTDIR)$(SBIN)/$$name" || exit; done

uninstall:
	for name in $(FSCK_ALIASES); do \
	    [ "$$(readlink "$(DESTDIR)$(SBIN)/$$name")" != fsck.s5fs ] || rm "$(DESTDIR)$(SBIN)/$$name"; done
	rm -rf "$(HOME_OF_S5FS)"
	for name in s5fs $(HELPERS); do \
	    rm -f "$(DESTDIR)$(SBIN)/$$name" "$(DESTDIR)$(PREFIX)/bin/$$name" \
	        "$(DESTDIR)$(PREFIX)"/share/man/man[18]/$$name.[18] \
	        "$(DESTDIR)$(PREFIX)/share/bash-completion/completions/$$name" \
	        "$(DESTDIR)$(PREFIX)/share/zsh/site-functions/_$$name"; done

clean:
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
