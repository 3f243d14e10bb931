// C++20 and OpenMP.
#include <atomic>
#include <barrier>
#include <condition_variable>
#include <future>
#include <iostream>
#include <latch>
#include <semaphore>
#include <set>
#include <shared_mutex>
#include <stdexcept>
#include <thread>
#include <vector>

#include <omp.h>
#include <pthread.h>
#include <unistd.h>

#include "../../posix/check.h"

#undef RUN
#define RUN(name) (name(), std::cout << "ok linux::" #name << std::endl)

static void an_exception_crosses_from_one_thread_to_another()
{
    auto future = std::async(std::launch::async, []() -> int { throw std::out_of_range("far"); });
    std::string caught;
    try {
        future.get();
    } catch (const std::logic_error &error) {
        caught = error.what();
    }
    TRUE(caught == "far");
}

static void the_standard_library_s_waits_work_together()
{
    constexpr int workers = 4, phases = 50;
    int total = 0, completed = 0;
    std::shared_mutex mutex;
    std::barrier barrier(workers, [&]() noexcept { EQUAL(total, workers * ++completed); });
    std::latch finished(workers);
    std::atomic<int> gate = 0;
    std::vector<std::jthread> threads;
    for (int worker = 0; worker < workers; worker++) {
        threads.emplace_back([&](std::stop_token stop) {
            gate.wait(0);
            for (int phase = 0; phase < phases; phase++) {
                std::unique_lock lock(mutex);
                total++;
                lock.unlock();
                barrier.arrive_and_wait();
            }
            finished.count_down();
            std::shared_lock lock(mutex);
            std::condition_variable_any().wait(lock, stop, [] { return false; });
        });
    }
    gate = 1;
    gate.notify_all();
    finished.wait();
    EQUAL(completed, phases);
    TRUE(!std::binary_semaphore(0).try_acquire_for(std::chrono::milliseconds(1)));
}

// glibc cancels a blocked thread by unwinding from a signal's handler, through the signal's frame.
static void cancellation_runs_destructors()
{
    static std::atomic<int> destroyed;
    struct Counted {
        ~Counted() { destroyed++; }
    };
    std::latch has_started(1);
    std::thread thread([&] {
        Counted counted;
        has_started.count_down();
        sleep(3600);
    });
    has_started.wait();
    usleep(20000);
    OK(pthread_cancel(thread.native_handle()));
    thread.join();
    EQUAL(destroyed, 1);
}

static long fibonacci(int index)
{
    long first = index, second = 0;
    if (index > 1) {
#pragma omp task shared(first)
        first = fibonacci(index - 1);
        second = fibonacci(index - 2);
#pragma omp taskwait
    }
    return first + second;
}

static void openmp_shares_out_loops_and_tasks()
{
    long sum = 0, number = 0;
    std::set<std::thread::id> ids;
#pragma omp parallel num_threads(4)
    {
#pragma omp critical
        ids.insert(std::this_thread::get_id());
#pragma omp for schedule(dynamic, 100) reduction(+ : sum)
        for (long term = 1; term <= 100000; term++) {
            sum += term;
        }
#pragma omp single
        number = fibonacci(12);
    }
    TRUE(ids.size() == 4 && sum == 5000050000 && number == 144);
}

int main()
{
    RUN(an_exception_crosses_from_one_thread_to_another);
    RUN(the_standard_library_s_waits_work_together);
    RUN(cancellation_runs_destructors);
    RUN(openmp_shares_out_loops_and_tasks);
}
