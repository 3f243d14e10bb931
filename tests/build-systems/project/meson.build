project('sum', 'c', default_options: ['werror=true'])

cc = meson.get_compiler('c')
assert(cc.has_function('pthread_clockjoin_np'))
assert(not cc.has_function('epoll_create'))
assert(not cc.has_function('fork'), 'a call that always fails counts as missing')
assert(cc.has_argument('-Wshadow'))

adder = library('adder', 'sum.c', dependencies: dependency('threads'))
sum = executable('sum', 'main.c', link_with: adder, dependencies: cc.find_library('m'))

test('right', sum, args: ['100', 'the sum'], env: ['EXPECTED=5050'], timeout: 0)
test('wrong', sum, args: ['99', 'the sum'], env: ['EXPECTED=5050'], timeout: 0, should_fail: true)
