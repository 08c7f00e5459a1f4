// A PKCS#11 module that passes every call on to REAL_MODULE, except for the fault named in FOLDER/fault.
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "pkcs11/pkcs11.h"

static CK_FUNCTION_LIST *real, wrapped;
static int logged_in;

static int fault(const char *name) {
  char text[64] = "";
  FILE *file = fopen(FOLDER "/fault", "r");
  if (!file) return 0;
  if (!fgets(text, sizeof text, file)) text[0] = 0;
  fclose(file);
  return strcmp(text, name) == 0;
}

static void record(const char *call) {
  FILE *file = fopen(FOLDER "/calls", "a");
  if (!file) return;
  fprintf(file, "%s\n", call);
  fclose(file);
}

static CK_RV initialize(CK_VOID_PTR args) {
  record("C_Initialize");
  return real->C_Initialize(args);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR_PTR pin, CK_ULONG length) {
  record("C_Login");
  CK_RV result = real->C_Login(session, user, pin, length);
  logged_in = result == CKR_OK;
  return logged_in && fault("already-logged-in") ? CKR_USER_ALREADY_LOGGED_IN : result;
}

static CK_RV find(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE_PTR objects, CK_ULONG most, CK_ULONG_PTR count) {
  CK_RV result = real->C_FindObjects(session, objects, most, count);
  if (!logged_in && fault("hidden-public-keys")) *count = 0;
  return result;
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE_PTR data, CK_ULONG length, CK_BYTE_PTR out, CK_ULONG_PTR size) {
  record("C_Sign");
  if (fault("crash")) raise(SIGSEGV);
  while (fault("hang")) usleep(10000);
  if (fault("dead-session")) real->C_CloseSession(session);
  CK_RV result = real->C_Sign(session, data, length, out, size);
  if (fault("wrong-signature")) out[5] ^= 1;
  return fault("short-messages") && length > 2000 ? CKR_ARGUMENTS_BAD : result;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  CK_C_GetFunctionList get = (CK_C_GetFunctionList)dlsym(dlopen(REAL_MODULE, RTLD_NOW), "C_GetFunctionList");
  get(&real);
  wrapped = *real;
  wrapped.C_Initialize = initialize;
  wrapped.C_Login = login;
  wrapped.C_FindObjects = find;
  wrapped.C_Sign = sign;
  *list = &wrapped;
  return CKR_OK;
}
