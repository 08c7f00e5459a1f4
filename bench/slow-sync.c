// Preloaded into a signer, this makes each of its syncs take SLOW_SYNC_MS longer, as on an SD card.
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int fd) {
  usleep(SLOW_SYNC_MS * 1000);
  return syscall(SYS_fsync, fd);
}

int fdatasync(int fd) {
  usleep(SLOW_SYNC_MS * 1000);
  return syscall(SYS_fdatasync, fd);
}
