/* External functions for the tests, written against AMPL's own header. */
#include <math.h>
#include <string.h>

#include "funcadd.h"

/* discharge(width, unit, power, head) = width head^power, halved if the unit starts with "half" */
static double discharge(arglist *al) {
    AmplExports *ae = al->AE;
    double width = al->ra[0], power = al->ra[1], head = al->ra[2];
    double share = strncmp(al->sa[-(al->at[1] + 1)], "half", 4) ? 1 : 0.5;
    if (head < 0) {
        al->Errmsg = (char *)TempMem(al->TMI, 64);
        snprintf(al->Errmsg, 64, "the head %g is negative", head);
        return 0;
    }
    if (al->derivs) {
        if (!al->dig || !al->dig[1]) al->Errmsg = (char *)"'the power must be constant";
        al->derivs[0] = share * pow(head, power);
        al->derivs[2] = share * width * power * pow(head, power - 1);
    }
    if (al->hes) {
        memset(al->hes, 0, 6 * sizeof(double));
        al->hes[3] = share * power * pow(head, power - 1);
        al->hes[5] = share * width * power * (power - 1) * pow(head, power - 2);
    }
    return share * width * pow(head, power);
}

/* The number that it was registered with, whatever its arguments. */
static double answer(arglist *al) {
    if (al->derivs) memset(al->derivs, 0, al->nr * sizeof(double));
    if (al->hes) memset(al->hes, 0, al->nr * (al->nr + 1) / 2 * sizeof(double));
    return *(double *)al->funcinfo;
}

static void nothing(void *unused) {}

void funcadd(AmplExports *ae) {
    static double number = 42;
    addfunc("discharge", discharge, FUNCADD_STRING_ARGS, 4, 0);
    addfunc("answer", answer, FUNCADD_REAL_VALUED, -2, &number);
    at_reset(nothing, 0);
}
