// Preloaded in place of a name server. dead* never resolves. slow* and localhost do once $NAMES_GATE exists.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
  typeof(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
  while (name && (!strncmp(name, "slow", 4) || !strcmp(name, "localhost")) && access(getenv("NAMES_GATE"), F_OK)) {
    usleep(10000);
  }
  if (!name || !strstr(name, ".test")) return real(name, service, hints, found);
  if (!strncmp(name, "missing", 7)) return EAI_NONAME;
  while (!strncmp(name, "dead", 4)) sleep(1);
  return real("127.0.0.1", service, hints, found);
}
