// IT++'s soft Viterbi decoder on the frames that viterbi.py wrote. Prints CPU seconds and the bit errors.
// Usage: itpp_viterbi LLRS BITS FRAMES STEPS, where each frame's last six steps are its tail.
#include <itpp/itcomm.h>

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <vector>

int main(int, char **argv) {
  const int frames = std::atoi(argv[3]), steps = std::atoi(argv[4]);
  std::ifstream llr_file(argv[1], std::ios::binary), bit_file(argv[2], std::ios::binary);
  std::vector<itpp::vec> llrs(frames, itpp::vec(2 * steps));
  for (auto &frame : llrs) llr_file.read(reinterpret_cast<char *>(frame._data()), 2 * steps * sizeof(double));

  itpp::Convolutional_Code code;
  code.set_generator_polynomials(itpp::ivec("0133 0171"), 7);
  std::vector<itpp::bvec> decoded(frames);
  const std::clock_t start = std::clock();
  for (int frame = 0; frame < frames; frame++) code.decode_tail(llrs[frame], decoded[frame]);
  const double seconds = double(std::clock() - start) / CLOCKS_PER_SEC;

  long errors = 0;
  for (auto &frame : decoded) {
    for (int bit = 0; bit < frame.size(); bit++) errors += int(frame(bit)) != bit_file.get();
  }
  std::printf("%f %ld\n", seconds, errors);
}
