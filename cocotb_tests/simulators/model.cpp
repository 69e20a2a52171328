// Joins a Verilated model to driver.cpp and to cocotb. One program serves both.
// Under the driver it leaves dump.vcd and coverage.dat, if it was built to.
#include <cstring>

#include "Vtop.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
static VerilatedVcdC* dump;
#endif
#define main cocotb_main
#include "cocotb_main.cpp"
#undef main

int drive();
static Vtop* model;

void* find_pin(const char* name, int* bits) {
#define PIN(port, width) \
    if (!std::strcmp(name, #port)) return *bits = width, &model->port;
#include "pins.inc"
    return nullptr;
}

void evaluate() {
    model->eval();
#if VM_TRACE
    dump->dump(model->contextp()->time()), model->contextp()->timeInc(5000);
#endif
}

int main(int argc, char** argv) {
    if (argc < 2 || std::strcmp(argv[1], "--drive")) return cocotb_main(argc, argv);
    model = new Vtop;
#if VM_TRACE
    Verilated::traceEverOn(true);
    model->trace(dump = new VerilatedVcdC, 99), dump->open("dump.vcd");
#endif
    const int status = drive();
    model->final();
#if VM_TRACE
    dump->close();
#endif
#if VM_COVERAGE
    model->contextp()->coveragep()->write("coverage.dat");
#endif
    return status;
}
