// A PKCS#11 module that passes calls on to REAL_MODULE, but is as strict as the module of VENDOR.
// A file in FOLDER turns on the condition that it is named after.
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "pkcs11/pkcs11.h"

#define IS(vendor) (strcmp(VENDOR, vendor) == 0)
#define WHEN(condition) (access(FOLDER "/" condition, F_OK) == 0)
#define MOST_ATTRIBUTES 32
// SoftHSM rewrites a token's file at each login, and another process that reads it meanwhile finds no token.
#define ALONE(call) ({ int lock = open(FOLDER "/lock", O_CREAT | O_RDWR, 0600); flock(lock, LOCK_EX); \
                       CK_RV outcome = (call); close(lock); outcome; })

enum { EDWARDS_KEY = 0x40, EDWARDS_GENERATE = 0x1055, EDDSA = 0x1057, CURVE_NOT_SUPPORTED = 0x140 };
static const CK_ULONG LUNA_KEY = 0x80000012, LUNA_GENERATE = 0x80000C01, LUNA_EDDSA = 0x80000C03;
static const char CURVE_OID[] = "\x06\x03\x2b\x65\x70", CURVE_NAME[] = "\x13\x0c" "edwards25519";
static const char SECP256K1_OID[] = "\x06\x05\x2b\x81\x04\x00\x0a";

static CK_FUNCTION_LIST *real, wrapped;
static int logged_in;
/** The file that stands for this process's session on a YubiHSM. Unlike the device's, it never expires. */
static char device_session[512];

static void record(const char *call) {
  FILE *file = fopen(FOLDER "/calls", "a");
  fprintf(file, "%s\n", call);
  fclose(file);
}

static CK_RV initialize(CK_VOID_PTR args) {
  if (IS("yubihsm") && access("yubihsm_pkcs11.conf", R_OK) != 0) {
    const char *named = getenv("YUBIHSM_PKCS11_CONF");
    if (!named || access(named, R_OK) != 0) return CKR_FUNCTION_FAILED;
  }
  while (WHEN("silent-member")) usleep(10000);
  return ALONE(real->C_Initialize(args));
}

static CK_RV token_info(CK_SLOT_ID slot, CK_TOKEN_INFO_PTR info) {
  CK_RV result = ALONE(real->C_GetTokenInfo(slot, info));
  if (IS("yubihsm") && info->flags & CKF_TOKEN_INITIALIZED) memcpy(info->serialNumber, "07550140        ", 16);
  if (IS("yubihsm") || IS("nethsm")) info->flags &= ~CKF_USER_PIN_COUNT_LOW;
  if (WHEN("pin-pad")) info->flags |= CKF_PROTECTED_AUTHENTICATION_PATH;
  if (WHEN("final-try")) info->flags |= CKF_USER_PIN_FINAL_TRY;
  if (WHEN("locked")) info->flags |= CKF_USER_PIN_LOCKED;
  return result;
}

static CK_RV mechanisms(CK_SLOT_ID slot, CK_MECHANISM_TYPE_PTR list, CK_ULONG_PTR count) {
  CK_RV result = real->C_GetMechanismList(slot, list, count);
  for (CK_ULONG i = 0; list && i < *count; i++) {
    if (list[i] != EDDSA && list[i] != EDWARDS_GENERATE) continue;
    if (IS("luna")) list[i] = list[i] == EDDSA ? LUNA_EDDSA : LUNA_GENERATE;
    if (WHEN("no-ed25519")) list[i] = CKM_SHA256;
  }
  return result;
}

static int take_device_session(void) {
  for (int number = 0; number < 16; number++) {
    snprintf(device_session, sizeof device_session, FOLDER "/session-%d", number);
    int file = open(device_session, O_CREAT | O_EXCL, 0600);
    if (file >= 0) return close(file) == 0;
  }
  device_session[0] = 0;
  return 0;
}

static CK_RV close_session(CK_SESSION_HANDLE session) {
  if (device_session[0]) unlink(device_session);
  device_session[0] = 0;
  return real->C_CloseSession(session);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR_PTR pin, CK_ULONG length) {
  record("C_Login");
  if (WHEN("unplugged")) return CKR_DEVICE_REMOVED;
  if (WHEN("pin-pad") && length == 0) {
    pin = (CK_UTF8CHAR_PTR)(WHEN("mistyped") ? "mistyped" : PIN);
    length = strlen((char *)pin);
  } else if (IS("yubihsm")) {
    if (length < 12) return CKR_ARGUMENTS_BAD;
    if (memcmp(pin, "000a", 4) != 0) return CKR_OBJECT_HANDLE_INVALID;
    pin += 4, length -= 4;
  }
  CK_RV result = ALONE(real->C_Login(session, user, pin, length));
  if (result == CKR_PIN_INCORRECT && IS("nethsm")) return CKR_USER_TYPE_INVALID;
  if (result == CKR_PIN_INCORRECT && WHEN("own-codes")) return 0x80000A01;
  if (result == CKR_OK && IS("yubihsm") && !take_device_session()) return CKR_SESSION_COUNT;
  logged_in = result == CKR_OK;
  return result;
}

static CK_RV find(CK_SESSION_HANDLE session, CK_ATTRIBUTE_PTR attributes, CK_ULONG count) {
  if (!logged_in && (IS("nethsm") || IS("yubihsm"))) return CKR_USER_NOT_LOGGED_IN;
  return ALONE(real->C_FindObjectsInit(session, attributes, count));
}

#define EQUALS(attribute, bytes) \
  ((attribute)->ulValueLen == sizeof bytes - 1 && memcmp((attribute)->pValue, bytes, sizeof bytes - 1) == 0)

/** Refuses a template as the vendor would, or copies it in the form that the real module takes. */
static CK_RV accept(CK_ATTRIBUTE *given, CK_ULONG count, CK_ATTRIBUTE *copy, int importing) {
  static CK_ULONG standard_key = EDWARDS_KEY;
  static CK_BBOOL no = CK_FALSE;
  int public = 0;
  for (CK_ULONG i = 0; i < count; i++) {
    if (given[i].type == CKA_CLASS) public = *(CK_ULONG *)given[i].pValue == CKO_PUBLIC_KEY;
  }
  for (CK_ULONG i = 0; i < count; i++) {
    copy[i] = given[i];
    switch (given[i].type) {
    case CKA_EC_PARAMS:
      if (IS("yubihsm") && EQUALS(&given[i], CURVE_NAME)) copy[i] = (CK_ATTRIBUTE){CKA_EC_PARAMS, (void *)CURVE_OID, 5};
      else if (IS("yubihsm") && !EQUALS(&given[i], SECP256K1_OID)) return CURVE_NOT_SUPPORTED;
      if (IS("nethsm") && *(char *)given[i].pValue != 0x06) return CKR_ATTRIBUTE_VALUE_INVALID;
      break;
    case CKA_DECRYPT:
    case CKA_UNWRAP:
      if (IS("yubihsm") && importing) return CKR_ATTRIBUTE_TYPE_INVALID;
      break;
    case CKA_PRIVATE:
      if (IS("cloudhsm") && !*(CK_BBOOL *)given[i].pValue) return CKR_ATTRIBUTE_VALUE_INVALID;
      if (IS("nshield") && public && *(CK_BBOOL *)given[i].pValue) return CKR_TEMPLATE_INCONSISTENT;
      break;
    case CKA_KEY_TYPE:
      if (IS("luna") && *(CK_ULONG *)given[i].pValue == EDWARDS_KEY) return CKR_ATTRIBUTE_VALUE_INVALID;
      if (IS("luna") && *(CK_ULONG *)given[i].pValue == LUNA_KEY) copy[i].pValue = &standard_key;
      break;
    case CKA_EXTRACTABLE:
      if (IS("nethsm")) copy[i].pValue = &no;
      break;
    }
  }
  return public && WHEN("full") ? CKR_DEVICE_MEMORY : CKR_OK;
}

/** False for a mechanism that the vendor lacks. */
static int translate(CK_MECHANISM *mechanism) {
  if (mechanism->mechanism == EDDSA || mechanism->mechanism == EDWARDS_GENERATE) return !IS("luna") && !WHEN("no-ed25519");
  if (IS("luna") && mechanism->mechanism == LUNA_EDDSA) mechanism->mechanism = EDDSA;
  if (IS("luna") && mechanism->mechanism == LUNA_GENERATE) mechanism->mechanism = EDWARDS_GENERATE;
  return 1;
}

static CK_RV create(CK_SESSION_HANDLE session, CK_ATTRIBUTE_PTR given, CK_ULONG count, CK_OBJECT_HANDLE_PTR object) {
  CK_ATTRIBUTE copy[MOST_ATTRIBUTES];
  CK_RV result = accept(given, count, copy, 1);
  return result ? result : real->C_CreateObject(session, copy, count, object);
}

static CK_RV generate(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_ATTRIBUTE_PTR open, CK_ULONG open_count,
                      CK_ATTRIBUTE_PTR secret, CK_ULONG secret_count, CK_OBJECT_HANDLE_PTR open_key,
                      CK_OBJECT_HANDLE_PTR secret_key) {
  CK_ATTRIBUTE open_copy[MOST_ATTRIBUTES], secret_copy[MOST_ATTRIBUTES];
  if (!translate(mechanism)) return CKR_MECHANISM_INVALID;
  CK_RV result = accept(open, open_count, open_copy, 0);
  if (!result) result = accept(secret, secret_count, secret_copy, 0);
  if (result) return result;
  result = real->C_GenerateKeyPair(session, mechanism, open_copy, open_count, secret_copy, secret_count, open_key, secret_key);
  return WHEN("lost-reply") ? CKR_DEVICE_ERROR : result;
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
  char label[64] = "";
  real->C_GetAttributeValue(session, key, &(CK_ATTRIBUTE){CKA_LABEL, label, sizeof label - 1}, 1);
  if (WHEN("failing") && strncmp(label, "failing", 7) == 0) {
    record("a failure");
    return 0x80000BAD;
  }
  return translate(mechanism) ? ALONE(real->C_SignInit(session, mechanism, key)) : CKR_MECHANISM_INVALID;
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE_PTR data, CK_ULONG length, CK_BYTE_PTR out, CK_ULONG_PTR size) {
  while (WHEN("busy")) usleep(10000);
  CK_RV result = real->C_Sign(session, data, length, out, size);
  return IS("yubihsm") && length > 2019 ? CKR_DATA_LEN_RANGE : result;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  ((CK_C_GetFunctionList)dlsym(dlopen(REAL_MODULE, RTLD_NOW), "C_GetFunctionList"))(&real);
  wrapped = *real;
  wrapped.C_Initialize = initialize;
  wrapped.C_GetTokenInfo = token_info;
  wrapped.C_GetMechanismList = mechanisms;
  wrapped.C_CloseSession = close_session;
  wrapped.C_Login = login;
  wrapped.C_FindObjectsInit = find;
  wrapped.C_CreateObject = create;
  wrapped.C_GenerateKeyPair = generate;
  wrapped.C_SignInit = sign_init;
  wrapped.C_Sign = sign;
  *list = &wrapped;
  return CKR_OK;
}
