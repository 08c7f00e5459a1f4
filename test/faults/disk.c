// Preloaded into the daemon. Keeps in $DISK_SHADOW what a disk would hold of each file under $DISK_ROOT: only the
// bytes that were written and then synced. It also makes writes and syncs fail. disk.ts is the other half.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(call) ((__typeof__(&call))dlsym(RTLD_NEXT, #call))
enum { PATH = 4096 };
struct range { off64_t offset, length; };

// Whether fd is under the root. If so, name is its path from there, with ':' for '/'.
static int name_of(int fd, char *name) {
  char link[32], path[PATH] = "";
  const char *root = getenv("DISK_ROOT");
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  if (readlink(link, path, PATH - 1) < 0 || strncmp(path, root, strlen(root))) return 0;
  strcpy(name, path + strlen(root));
  for (char *c = name; *c; c++) if (*c == '/') *c = ':';
  return 1;
}

static int shadow(const char *kind, const char *name, int flags) {
  char path[3 * PATH];
  snprintf(path, sizeof path, "%s/%s%s", getenv("DISK_SHADOW"), kind, name);
  return open(path, flags | O_RDWR | O_CREAT, 0600);
}

// The file "fault" holds a call ('w' or 's'), an errno (0 kills), how many to let pass, and how many to fail.
static int fault(char call) {
  int plan[4], fd = shadow("fault", "", 0), error = 0;
  if (read(fd, plan, sizeof plan) == sizeof plan && plan[0] == call && plan[3] > 0) {
    if (plan[2] > 0) plan[2]--;
    else plan[3]--, error = plan[1] ? plan[1] : -1;
    REAL(pwrite64)(fd, plan, sizeof plan, 0);
  }
  close(fd);
  if (error < 0) raise(SIGKILL);
  return error;
}

// Notes the range as dirty. A write that fails leaves its first half behind.
static ssize_t put(int fd, const char *name, const void *bytes, size_t count, off64_t offset) {
  int error = fault('w'), dirty = shadow("dirty", name, O_APPEND);
  struct range range = {offset, error ? count / 2 : count};
  REAL(write)(dirty, &range, sizeof range);
  close(dirty);
  ssize_t written = REAL(pwrite64)(fd, bytes, range.length, offset);
  return error ? (errno = error, -1) : written;
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset) {
  char name[PATH];
  return name_of(fd, name) ? put(fd, name, bytes, count, offset) : REAL(pwrite64)(fd, bytes, count, offset);
}

ssize_t write(int fd, const void *bytes, size_t count) {
  char name[PATH];
  if (!name_of(fd, name)) return REAL(write)(fd, bytes, count);
  ssize_t written = put(fd, name, bytes, count, lseek(fd, 0, fcntl(fd, F_GETFL) & O_APPEND ? SEEK_END : SEEK_CUR));
  if (written > 0) lseek(fd, written, SEEK_CUR);
  return written;
}

static void keep_names(const char *path, const char *name) {
  char entry_name[2 * PATH];
  DIR *folder = opendir(path);
  for (struct dirent *entry; (entry = readdir(folder));) {
    snprintf(entry_name, sizeof entry_name, "%s:%s", name, entry->d_name);
    close(shadow("named", entry_name, 0));
  }
  closedir(folder);
}

// The path is opened anew only if fd cannot be read: closing a database drops the process's locks on it.
static void keep_bytes(int fd, const char *path, const char *name, off64_t size) {
  int from = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY ? open(path, O_RDONLY) : fd;
  int dirty = shadow("dirty", name, 0), synced = shadow("synced", name, 0);
  for (struct range range; read(dirty, &range, sizeof range) == sizeof range;) {
    char *bytes = malloc(range.length);
    ssize_t count = pread64(from, bytes, range.length, range.offset);
    if (count > 0) REAL(pwrite64)(synced, bytes, count, range.offset);
    free(bytes);
  }
  if (ftruncate(synced, size)) abort();
  close(dirty), close(synced);
  if (from != fd) close(from);
}

int fsync(int fd) {
  char name[PATH], path[32];
  struct stat file;
  if (!name_of(fd, name) || fstat(fd, &file)) return REAL(fsync)(fd);
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  int error = fault('s');
  if (!error) S_ISDIR(file.st_mode) ? keep_names(path, name) : keep_bytes(fd, path, name, file.st_size);
  // As on Linux, what a failed sync did not store counts as clean, and no later sync stores it.
  close(shadow("dirty", name, O_TRUNC));
  return error ? (errno = error, -1) : 0;
}

int fdatasync(int fd) { return fsync(fd); }
