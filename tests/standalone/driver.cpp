// The CPU kernels as a program, for builds that Python cannot load: those with sanitizers, and
// those for another processor. It answers the calls that standalone/__init__.py writes to its
// input.
#include "../../kernels/cpu/kernels.cpp"
#include "../../kernels/cpu/threads.h"
#include <cstdio>
#include <cstdlib>

namespace {

using namespace avp;

void receive(void *to, Long size) {
  if (std::fread(to, 1, size, stdin) != std::size_t(size))
    std::exit(0);
}

Long receive_number() {
  Long number;
  receive(&number, sizeof number);
  return number;
}

// A number, or an offset into memory of just the size that the caller's array spans.
struct Argument {
  Long number = receive_number();
  std::vector<char> memory = std::vector<char>(receive_number());

  Argument() {
    if (!memory.empty())
      receive(memory.data(), memory.size());
  }
  explicit operator bool() const { return number != 0; }
  template <class T = void> T *at() {
    return reinterpret_cast<T *>(memory.empty() ? nullptr : memory.data() + number);
  }
};

void project(std::vector<Argument> &a) {
  Threads pool(int(a[10].number), [] { return false; });
  AVP_TARGET::kernels.project({*a[0].at<Problem>(), *a[1].at<Pattern>(), a[2].at<View>(),
                               a[3].at<Member>(), a[4].at(), a[5].at(), bool(a[6]), bool(a[7]),
                               bool(a[8]), bool(a[9])},
                              pool);
}

void list_weights(std::vector<Argument> &a) {
  Threads pool(int(a[7].number), [] { return false; });
  AVP_TARGET::kernels.list_weights({*a[0].at<Problem>(), a[1].at<View>(), a[2].at<Long>(),
                                    a[3].at(), a[4].at(), bool(a[5]), bool(a[6])},
                                   pool);
}

} // namespace

int main() {
  for (;;) {
    const bool projects = receive_number();
    std::vector<Argument> arguments(receive_number());
    (projects ? project : list_weights)(arguments);
    for (const Argument &argument : arguments)
      if (!argument.memory.empty())
        std::fwrite(argument.memory.data(), 1, argument.memory.size(), stdout);
    std::fflush(stdout);
  }
}
