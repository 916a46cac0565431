/* Replaces files so that a kill or a full disk leaves the old one whole */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>
#include "output.h"

/* Follows a link, so that the file is replaced rather than the link */
static void Resolve(const char path[], Path target)
{
  char *real = realpath(path, NULL);

  (void)snprintf(target, sizeof(Path), "%s", real ? real : path);
  free(real);
}

/* A name beside the file under which to write it; nothing has that name afterwards */
static PetscErrorCode FileGetDraft(const char path[], Path draft)
{
  PetscFunctionBegin;
  Resolve(path, draft);
  InputCheck(strlen(draft) + 5 < sizeof(Path), path, "%s", "the name is too long");
  PetscCall(PetscStrlcat(draft, ".tmp", sizeof(Path)));
  (void)unlink(draft);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 0, or the cause of the failure; some file systems have no such operation */
static int Sync(const char path[])
{
  const int descriptor = open(path, O_RDONLY);
  const int cause      = descriptor < 0 || (fsync(descriptor) && errno != EINVAL) ? errno : 0;

  if (descriptor >= 0) (void)close(descriptor);
  return cause;
}

static PetscErrorCode Abandon(const char draft[], const char path[], int cause)
{
  PetscFunctionBegin;
  (void)unlink(draft);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: cannot be written: %s; an earlier file of that name is intact",
          path, strerror(cause));
}

static PetscErrorCode FileCommit(const char draft[], const char path[])
{
  Path target;
  int  cause = Sync(draft);

  PetscFunctionBegin;
  Resolve(path, target);
  if (!cause && rename(draft, target)) cause = errno;
  if (cause) PetscCall(Abandon(draft, path, cause));
  (void)Sync(dirname(target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The writer need not check its calls: a stream remembers an error. One that fails otherwise writes nothing. */
PetscErrorCode FileReplace(const char path[], WriterFn *write, const void *ctx)
{
  Path  draft;
  FILE *file;
  int   cause;

  PetscFunctionBegin;
  PetscCall(FileGetDraft(path, draft));
  file = fopen(draft, "wb");
  InputCheck(file, path, "cannot be written: %s", strerror(errno));
  errno = EIO;
  write(file, ctx);
  cause = fflush(file) || ferror(file) || !ftell(file) ? errno : 0;
  if (fclose(file) && !cause) cause = errno;
  if (cause) PetscCall(Abandon(draft, path, cause));
  PetscCall(FileCommit(draft, path));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Renames a file to the first of NAME.1, NAME.2, ... that is free; `kept` is empty if there is no file */
PetscErrorCode FileSetAside(const char path[], Path kept)
{
  struct stat status;
  Path        target;
  int         k = 0;

  PetscFunctionBegin;
  *kept = 0;
  if (stat(path, &status)) PetscFunctionReturn(PETSC_SUCCESS);
  Resolve(path, target);
  do PetscCall(PetscSNPrintf(kept, sizeof(Path), "%s.%d", target, ++k));
  while (!lstat(kept, &status));
  /* With a second link, the name never lacks a file */
  InputCheck(!link(target, kept) || !rename(target, kept), path, "cannot be kept as %s: %s", kept, strerror(errno));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a writer writes, as a string that the caller gives to free() */
PetscErrorCode WriteToText(WriterFn *write, const void *ctx, char **text)
{
  size_t size;
  FILE  *file = open_memstream(text, &size);

  PetscFunctionBegin;
  if (file) write(file, ctx);
  PetscCheck(file && !fclose(file), PETSC_COMM_SELF, PETSC_ERR_MEM, "No memory for a text");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the file as it is */
PetscErrorCode FileCheckWritable(const char option[], const char path[])
{
  struct stat status;
  Path        draft;
  FILE       *file;

  PetscFunctionBegin;
  if (!stat(path, &status)) {
    InputCheck(S_ISREG(status.st_mode), path, "%s needs an ordinary file, not a folder or a device", option);
    InputCheck(!access(path, W_OK), path, "cannot be written for %s: %s", option, strerror(errno));
  }
  PetscCall(FileGetDraft(path, draft));
  file = fopen(draft, "wb");
  InputCheck(file, path, "cannot be written for %s: %s", option, strerror(errno));
  (void)fclose(file);
  (void)unlink(draft);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool FileIsSame(const char first[], const char second[])
{
  struct stat a, b;

  if (!*first || !*second) return PETSC_FALSE;
  if (stat(first, &a) || stat(second, &b)) return (PetscBool)!strcmp(first, second);
  return (PetscBool)(a.st_dev == b.st_dev && a.st_ino == b.st_ino);
}
