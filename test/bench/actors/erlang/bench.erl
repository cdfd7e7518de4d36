%% Each workload prints the milliseconds of a second pass, after one to warm up. A wrong result fails a match.
-module(bench).
-export([ping_pong/1, thread_ring/2, asks/1]).

ping_pong(Count) ->
    Play = fun() ->
        start(pinger, {Count, start(ponger, none), self()}),
        receive {done, Returned} -> Returned end
    end,
    warm_time(Play, fun(Returned) -> Count = Returned end).

thread_ring(Actors, Hops) ->
    Circle = fun() ->
        [First | Rest] = Ring = [start(relay, {Place, self()}) || Place <- lists:seq(0, Actors - 1)],
        [ok = gen_server:call(Relay, {follow, Next}) || {Relay, Next} <- lists:zip(Ring, Rest ++ [First])],
        gen_server:cast(First, {pass, Hops}),
        receive {done, Last} -> {Last, Ring} end
    end,
    Expected = {Hops rem Actors, lists:duplicate(Actors, Hops div Actors)},
    warm_time(Circle, fun({Last, Ring}) -> Expected = {Last, [gen_server:call(Relay, visits) || Relay <- Ring]} end).

asks(Count) ->
    warm_time(fun() -> count_up(start(counter, 0), 0, Count) end, fun(Total) -> Count = Total end).

count_up(_Counter, Count, Count) -> Count;
count_up(Counter, Total, Count) ->
    Next = Total + 1,
    %% With no timeout, as an ask has none. The default of 5 s would set a timer for each call.
    Next = gen_server:call(Counter, {add, 1}, infinity),
    count_up(Counter, Next, Count).

start(Module, Input) ->
    {ok, Pid} = gen_server:start_link(Module, Input, []),
    Pid.

warm_time(Pass, Verify) ->
    Verify(Pass()),
    {Microseconds, Result} = timer:tc(Pass),
    Verify(Result),
    io:format("~.3f~n", [Microseconds / 1000]).
