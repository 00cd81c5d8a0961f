# The system's Python comes first: any user can run it, which `make install` needs.
PYTHON ?= $(firstword $(wildcard /usr/bin/python3) python3)
VENV ?= .venv
PREFIX ?= /usr/local
# mount(8) looks for its helpers here only.
SBIN ?= /sbin

BIN := $(abspath $(VENV))/bin
IN_VENV := PATH="$(BIN):$$PATH:/usr/sbin:/sbin"
# With DESTDIR, files are put under it, but speak only of the place where they will be.
STAGE := $(patsubst %/,%,$(abspath $(DESTDIR)))
HOME_OF_S5FS := $(PREFIX)/lib/s5fs
STAGED := $(STAGE)$(HOME_OF_S5FS)
HELPERS := mount.s5fs mkfs.s5fs fsck.s5fs
# fsck(8) goes by the type that it detects, even against `-t s5fs`.
FSCK_ALIASES := fsck.sysv fsck.xenix
# fuse3 brings fusermount3. Without libfuse 2, the inode adapter serves.
FUSE_PACKAGES := python3-venv fuse3 --optional libfuse2
TEST_PACKAGES := libfuse2 gcc libc6-dev git rsync man-db xz-utils busybox-static user-mode-linux \
	qemu-utils mame-tools libdsk-utils zstd ncompress strace qemu-system-x86 bochsbios cpio \
	zip unzip p7zip-full bzip2 ewf-tools

.PHONY: setup compiled dev demo test lint crashtest fuzz verdicts fsx guests bench images install uninstall clean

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
	$(IN_VENV) pytest -q -n auto --dist worksteal

crashtest: dev
	$(IN_VENV) python -m tests.crash.campaign

fuzz: dev
	$(IN_VENV) python -m tests.fuzz --count 10000

verdicts: dev
	$(IN_VENV) python -m tests.probe.error_rates

fsx: dev
	$(IN_VENV) python -m tests.mount.fsx 100000

guests: dev compiled
	@test -d "$$S5FS_MEDIA" || { echo "Set S5FS_MEDIA to the folder of historical disks." >&2; exit 1; }
	$(IN_VENV) CI=true pytest -q -n auto tests/guests -m 'guest or not guest'

# For less than all of it: make bench PARTS="mount --adapter inode"
bench: compiled
	@tools/need-packages fuse2fs e2fsprogs time
	$(IN_VENV) python -m bench $(PARTS)

images: setup
	$(IN_VENV) python images/build.py

# s5fs gets a virtualenv of its own, so that it meets no other package named `fuse`.
install:
	@tools/need-packages $(FUSE_PACKAGES)
	umask 022 && $(PYTHON) -m venv "$(STAGED)"
	umask 022 && "$(STAGED)/bin/pip" install --quiet '.[manuals]'
	umask 022 && "$(STAGED)/bin/python" tools/manuals.py "$(STAGE)$(PREFIX)"
ifneq ($(STAGE),)
	umask 022 && "$(STAGED)/bin/python" tools/unstage.py "$(STAGE)" "$(STAGED)"
endif
	umask 022 && mkdir -p "$(STAGE)$(PREFIX)/bin" "$(STAGE)$(SBIN)"
	for name in s5fs $(HELPERS); do \
	    ln -sf "$(HOME_OF_S5FS)/bin/$$name" "$(STAGE)$(PREFIX)/bin/" || exit; done
	for name in $(HELPERS); do ln -sf "$(HOME_OF_S5FS)/bin/$$name" "$(STAGE)$(SBIN)/" || exit; done
	for name in $(FSCK_ALIASES); do \
	    [ -e "$(STAGE)$(SBIN)/$$name" ] || ln -sf fsck.s5fs "$(STAGE)$(SBIN)/$$name" || exit; done

uninstall:
	for name in $(FSCK_ALIASES); do \
	    [ "$$(readlink "$(STAGE)$(SBIN)/$$name")" != fsck.s5fs ] || rm "$(STAGE)$(SBIN)/$$name"; done
	rm -rf "$(STAGED)"
	for name in s5fs $(HELPERS); do \
	    rm -f "$(STAGE)$(SBIN)/$$name" "$(STAGE)$(PREFIX)/bin/$$name" \
	        "$(STAGE)$(PREFIX)"/share/man/man[18]/$$name.[18] \
	        "$(STAGE)$(PREFIX)/share/bash-completion/completions/$$name" \
	        "$(STAGE)$(PREFIX)/share/zsh/site-functions/_$$name"; done

clean:
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
