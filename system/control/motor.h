/* The labels of the motor driver's calls. It also notifies its client every 100 steps. */
#pragma once

enum {
    /* Moves the motor by the first word, and replies with its position. */
    MOTOR_STEP,
    /* Replies with its position and the number of steps so far. */
    MOTOR_STATUS,
};
