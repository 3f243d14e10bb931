//! The numbers of seL4 (MCS) and the Microkit that are the same on every 64-bit board and in every
//! configuration. Each build holds [`ALL`] against the SDK's headers.

macro_rules! constants {
    ($($name:ident = $value:expr, $c_expression:literal;)*) => {
        $(
            #[doc = concat!("`", $c_expression, "`.")]
            pub const $name: u64 = $value;
        )*

        /// Each constant, with the C expression that gives it in the SDK.
        pub const ALL: &[(u64, &str)] = &[$(($name, $c_expression)),*];
    };
}

constants! {
    SYS_CALL = -1_i64 as u64, "seL4_SysCall";
    SYS_NB_SEND_RECV = -3_i64 as u64, "seL4_SysNBSendRecv";
    SYS_NB_SEND_WAIT = -4_i64 as u64, "seL4_SysNBSendWait";
    SYS_SEND = -5_i64 as u64, "seL4_SysSend";
    SYS_RECV = -7_i64 as u64, "seL4_SysRecv";
    SYS_NB_RECV = -8_i64 as u64, "seL4_SysNBRecv";
    SYS_YIELD = -11_i64 as u64, "seL4_SysYield";

    TCB_READ_REGISTERS = 2, "TCBReadRegisters";
    TCB_WRITE_REGISTERS = 3, "TCBWriteRegisters";
    TCB_SET_PRIORITY = 6, "TCBSetPriority";
    TCB_SUSPEND = 12, "TCBSuspend";
    TCB_RESUME = 13, "TCBResume";

    CONTEXT_BIND = 34, "SchedContextBind - (IRQAckIRQ - 27)";
    CONTEXT_UNBIND = 35, "SchedContextUnbind - (IRQAckIRQ - 27)";
    CONTEXT_UNBIND_OBJECT = 36, "SchedContextUnbindObject - (IRQAckIRQ - 27)";
    CONTEXT_CONSUMED = 37, "SchedContextConsumed - (IRQAckIRQ - 27)";
    DEBUG_API_LABELS = 4, "IRQAckIRQ == 27 ? 4 : IRQAckIRQ - 27";

    FAULT_USER_EXCEPTION = 3, "seL4_Fault_UserException";
    FAULT_VM = 6, "seL4_Fault_VMFault";

    ONE_LABEL = 1 << 12, "seL4_MessageInfo_new(1, 0, 0, 0).words[0]";
    ONE_EXTRA_CAP = 1 << 7, "seL4_MessageInfo_new(0, 0, 1, 0).words[0]";
    ONE_WORD = 1, "seL4_MessageInfo_new(0, 0, 0, 1).words[0]";

    IPC_MESSAGE_WORD = 1, "__builtin_offsetof(seL4_IPCBuffer, msg) / 8";
    IPC_CAPS_WORD = 122, "__builtin_offsetof(seL4_IPCBuffer, caps_or_badges) / 8";

    NOTIFICATION_CAPS = 10, "BASE_OUTPUT_NOTIFICATION_CAP";
    ENDPOINT_CAPS = 74, "BASE_ENDPOINT_CAP";
    IRQ_CAPS = 138, "BASE_IRQ_CAP";
    CHILD_TCB_CAPS = 202, "BASE_TCB_CAP";
    IO_PORT_CAPS = 394, "BASE_IOPORT_CAP";
    FIRST_CSPACE_SLOT = 1 << 58, "microkit_cspace_root_slot_to_cptr(1)";
}

/// `seL4_SysDebugPutChar`, which only a kernel that prints has.
pub const SYS_DEBUG_PUT_CHAR: u64 = -12_i64 as u64;
/// How far the label `X86IOPortIn8` is before `X86IOPortOut8`.
pub const PORT_IN_BEFORE_OUT: u64 = 3;

// No file of the SDK states the rest. Every boot relies on them.

/// A PD's notification or endpoint.
pub const INPUT_CAP: u64 = 1;
/// A PD's reply object.
pub const REPLY_CAP: u64 = 4;
/// The badge bit of a protected call.
pub const CALL_BADGE: u64 = 1 << 63;
/// The badge bit of a child's fault.
pub const FAULT_BADGE: u64 = 1 << 62;
/// From the top of a PD's stack to its IPC buffer: one guard page.
pub const STACK_TOP_TO_IPC_BUFFER: u64 = 4096;
