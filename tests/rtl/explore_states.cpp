// Visits every state that a Verilated module can reach under every input, and reports if `broken` is ever set.
// Usage: program SABOTAGE. Prints the number of states, and the value of `broken` that ended the search, or 0.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <string>
#include <unordered_set>

#include "Vtop.h"
#include "Vtop___024root.h"

// About half a gigabyte.
constexpr size_t MOST_STATES = 1500000;

int main(int, char** argv) {
    Vtop top;
    // Built with --flatten, so this one object holds every register and memory.
    char* const state = reinterpret_cast<char*>(top.rootp);
    constexpr size_t size = sizeof *top.rootp;
    auto settle = [&](int input) { top.clk = 0, top.rst = input & 1, top.choice = input >> 1, top.eval(); };

    std::unordered_set<std::string> seen;
    std::deque<const std::string*> unexplored;
    auto visit = [&] {
        settle(0);  // With the inputs at rest, equal registers make equal bytes.
        if (auto [place, is_new] = seen.emplace(state, size); is_new) unexplored.push_back(&*place);
    };
    top.sabotage = std::atoi(argv[1]);
    visit();
    for (; !unexplored.empty(); unexplored.pop_front())
        for (int input = 0; input < 2 << CHOICE_BITS; input++) {
            std::memcpy(state, unexplored.front()->data(), size);
            settle(input);
            if (top.broken) return std::printf("%zu %d\n", seen.size(), top.broken), 0;
            top.clk = 1, top.eval();
            visit();
            if (seen.size() > MOST_STATES) return std::puts("error: too many states to visit"), 1;
        }
    std::printf("%zu 0\n", seen.size());
}
