/*
  Runs a reader in a child process, with limits on its time and memory.

  matio and HDF5 trust their files: a damaged one can crash them, or keep them busy for ever. The child sends its
  entries or its message through a pipe, and need free nothing.
*/
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include "input.h"

typedef struct {
  Entries entries; /* its pointers mean nothing to the parent */
  char    message[2048];
} Reply;

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code,
                                  PetscErrorType type, const char *text, void *ctx)
{
  Reply *reply = (Reply *)ctx;

  (void)comm, (void)line, (void)function, (void)file;
  if (type == PETSC_ERROR_INITIAL && code == PETSC_ERR_USER_INPUT)
    (void)snprintf(reply->message, sizeof reply->message, "%s", text);
  return code;
}

static void Lower(int resource, double value)
{
  struct rlimit limit;

  if (getrlimit(resource, &limit) || (double)limit.rlim_cur <= value) return;
  limit.rlim_cur = (rlim_t)value;
  (void)setrlimit(resource, &limit);
}

static void Confine(size_t bytes)
{
  static const int fatal[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGXCPU, SIGPIPE};
  FILE            *status  = fopen("/proc/self/statm", "r");
  char             pages[64];

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(fatal); i++) (void)signal(fatal[i], SIG_DFL);
  (void)dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
  Lower(RLIMIT_CORE, 0);
  Lower(RLIMIT_CPU, 10 + (double)bytes / 1e5);
  if (status && fgets(pages, sizeof pages, status))
    Lower(RLIMIT_AS, strtod(pages, NULL) * (double)sysconf(_SC_PAGESIZE) + 1e9 + 1e4 * (double)bytes);
  if (status) (void)fclose(status);
}

static void Serve(ArrayReaderFn *read, Text *text, const Sought *sought, FILE *out)
{
  static Reply reply;

  Confine(text->size);
  if (!out || PetscPushErrorHandler(KeepMessage, &reply)) return;
  if (read(text, sought, &reply.entries) && !*reply.message) return;
  (void)fwrite(&reply, sizeof reply, 1, out);
  if (!*reply.message && reply.entries.count)
    (void)fwrite(reply.entries.entry, sizeof(Entry), reply.entries.count, out);
  (void)fflush(out);
}

static PetscErrorCode Receive(FILE *in, const char path[], Entries *entries)
{
  static const char failed[] = "the file is damaged, or too large for the memory: its library could not read it";
  Reply             reply;

  PetscFunctionBegin;
  InputCheck(in && fread(&reply, sizeof reply, 1, in) == 1, path, "%s", failed);
  PetscCheck(!*reply.message, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%.2000s", reply.message);
  *entries          = reply.entries;
  entries->entry    = NULL;
  entries->capacity = entries->count + 1;
  PetscCall(PetscMalloc1(entries->capacity, &entries->entry));
  InputCheck(fread(entries->entry, sizeof(Entry), entries->count, in) == entries->count, path, "%s", failed);
  for (const Entry *e = entries->entry; e < entries->entry + entries->count; e++)
    InputCheck(e->row >= 0 && e->row < entries->rows && e->column >= 0 && e->column < entries->columns, path, "%s",
               "the file is damaged: an entry lies outside the matrix");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadIsolated(ArrayReaderFn *read, Text *text, const Sought *sought, Entries *entries)
{
  int            ends[2], cause;
  pid_t          child;
  FILE          *in;
  PetscErrorCode code = PETSC_SUCCESS;

  PetscFunctionBegin;
  InputCheck(!pipe(ends), text->path, "cannot be read: %s", strerror(errno));
  child = fork();
  cause = errno;
  if (!child) {
    (void)close(ends[0]);
    Serve(read, text, sought, fdopen(ends[1], "wb"));
    _exit(0);
  }
  (void)close(ends[1]);
  in = fdopen(ends[0], "rb");
  if (child > 0) code = Receive(in, text->path, entries);
  (void)(in ? fclose(in) : close(ends[0]));
  InputCheck(child > 0, text->path, "no process can be started to read it: %s", strerror(cause));
  (void)waitpid(child, NULL, 0);
  PetscFunctionReturn(code);
}
