// Goes before any driver, and makes its model leave dump.vcd and coverage.dat if it was built to.
#include "Vtop.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

struct Probed : Vtop {
#if VM_TRACE
    VerilatedVcdC dump;
    Probed() { Verilated::traceEverOn(true), trace(&dump, 99), dump.open("dump.vcd"); }
    void eval() { Vtop::eval(), dump.dump(contextp()->time()), contextp()->timeInc(5000); }
#endif
#if VM_COVERAGE
    ~Probed() { contextp()->coveragep()->write("coverage.dat"); }
#endif
};
#define Vtop Probed
