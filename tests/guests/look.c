/* look DIR: what an old kernel says of each name below DIR, a line each, with bars between:
 * path, inode, mode, links, owner, group, size, mtime, and Adler-32, link target or device.
 * It has no C library. With COFF it makes only the calls that Xenix and Coherent have.
 */
typedef unsigned long ulong;
typedef unsigned short ushort;

enum { EXIT = 1, READ = 3, WRITE, OPEN, CLOSE, STAT = 18, GETDENTS = 81, READLINK = 90, LXSTAT = 124 };
enum { CHARACTER = 2, DIRECTORY = 4, BLOCK = 6, REGULAR = 8, SYMLINK = 10 };
struct status { ulong inode, mode, links, owner, group, major, minor, size, mtime; };

/* A call through the i386 gate. A failure gives minus its errno. */
long sys(long number, ...);
__asm__(".globl sys\n"
        "sys: pop %ecx; pop %eax; push %ecx; lcall $7,$0; jnc 1f; neg %eax\n"
        "1: push (%esp); ret\n"
        ".globl _start\n"
        "_start: push %esp; call start");

static char line[2048], path[1024], buffer[8192];
static int used;

static void put(const char *text) { while (*text) line[used++] = *text++; }

static void number(const char *before, ulong value, ulong base) {
    put(before);
    if (value >= base) number("", value / base, base);
    line[used++] = "0123456789abcdef"[value % base];
}

static long examine(struct status *status) {
#ifdef COFF
    union { ushort half[20]; ulong word[10]; } raw;
    long result = sys(STAT, path, &raw);
    ushort *half = raw.half;
    *status = (struct status){half[1], half[2], half[3], half[4], half[5],
                              half[6] >> 8, half[6] & 255, raw.word[4], raw.word[6]};
#else
    ulong word[40];
    long result = sys(LXSTAT, 2, path, word);
    *status = (struct status){word[4], word[5], word[6], word[7], word[8],
                              word[9] >> 18, word[9] & 0x3ffff, word[12], word[16]};
#endif
    return result;
}

static void put_sum(void) {
    ulong low = 1, high = 0;
    long fd = sys(OPEN, path, 0), got;
    while ((got = sys(READ, fd, buffer, sizeof buffer)) > 0)
        for (long i = 0; i < got; i++) {
            low = (low + (unsigned char)buffer[i]) % 65521;
            high = (high + low) % 65521;
        }
    sys(CLOSE, fd);
    if (got) number("|error ", -got, 10);
    else number("|", high << 16 | low, 16);
}

static void describe(struct status *status) {
    ulong type = status->mode >> 12;
    number("|", status->inode, 10);
    number("|", status->mode, 8);
    number("|", status->links, 10);
    number("|", status->owner, 10);
    number("|", status->group, 10);
    number("|", status->size, 10);
    number("|", status->mtime, 10);
    if (type == CHARACTER || type == BLOCK) {
        number("|", status->major, 10);
        number(",", status->minor, 10);
    } else if (type == SYMLINK) {
        long length = sys(READLINK, path, buffer, 1024);
        buffer[length < 0 ? 0 : length] = 0;
        put("|");
        put(buffer);
    } else if (type == REGULAR) put_sum();
    else put("|-");
}

static void visit(int end, int top);

static void visit_entry(const char *name, int end, int top) {
    if (name[0] == '.' && (!name[1] || (name[1] == '.' && !name[2]))) return;
    path[end++] = '/';
    while ((path[end] = *name++)) end++;
    visit(end, top);
}

/* `path` ends at `end`. Its first `top` bytes are DIR. */
static void visit(int end, int top) {
    struct status status;
    long result = examine(&status);
    if (end > top || result < 0) {
        put(path + top);
        if (result < 0) number("|error ", -result, 10);
        else describe(&status);
        put("\n");
        sys(WRITE, 1, line, used);
        used = 0;
    }
    if (result < 0 || status.mode >> 12 != DIRECTORY) return;
    char entries[1024];
    long fd = sys(OPEN, path, 0);
#ifdef COFF
    entries[16] = 0;
    while (sys(READ, fd, entries, 16) == 16)
        if (entries[0] | entries[1]) visit_entry(entries + 2, end, top);
#else
    while ((result = sys(GETDENTS, fd, entries, sizeof entries)) > 0)
        for (long at = 0; at < result; at += *(ushort *)(entries + at + 8))
            visit_entry(entries + at + 10, end, top);
#endif
    sys(CLOSE, fd);
}

/* The stack holds the count of arguments, and then each of them. */
void start(char **stack) {
    int end = 0;
    while ((path[end] = stack[2][end])) end++;
    visit(end, end);
    sys(EXIT, 0);
}
